//! A position in a file: words and numbers of its text, and its raw bytes.

use crate::shapes::Point;
use anyhow::{Error, Result, anyhow};
use std::fmt::Display;

#[derive(Clone)]
pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The byte that starts a comment. Formats that have one also join lines by a backslash.
    comment: Option<u8>,
    /// Whether messages give an offset, since lines mean nothing in binary data.
    pub binary: bool,
}

fn ends_line(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// Lines that cannot change the surface, to be told of in one notice.
#[derive(Default)]
pub struct Skipped {
    count: usize,
    first: String,
}

impl Skipped {
    pub fn add(&mut self, cursor: &Cursor, word: &[u8]) {
        if self.count == 0 {
            self.first = format!("{} at {}", shown(word), cursor.place());
        }
        self.count += 1;
    }

    pub fn notice(&self, what: &str) -> Option<String> {
        (self.count > 0).then(|| format!("skipped {} {what}, from {} on", self.count, self.first))
    }
}

/// A word as a message shows it.
pub fn shown(word: &[u8]) -> String {
    format!("'{}'", String::from_utf8_lossy(&word[..word.len().min(40)]).escape_debug())
}

/// Bytes as a name: in UTF-8 or else Latin-1, without NULs, and without blanks or quotes around it.
pub fn name(bytes: &[u8]) -> String {
    let latin = |_| bytes.iter().map(|&byte| char::from(byte)).collect();
    let text: String = str::from_utf8(bytes).map_or_else(latin, str::to_owned).replace('\0', "");
    let text = text.trim();
    text.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(text).to_owned()
}

pub fn lower_case(word: &[u8]) -> String {
    String::from_utf8_lossy(word).to_ascii_lowercase()
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8], comment: Option<u8>) -> Self {
        Self { bytes, at: 0, comment, binary: false }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    pub fn error(&self, cause: impl Display) -> Error {
        anyhow!("{}: {cause}", self.place())
    }

    /// The line, or the offset. It takes time in proportion to that.
    pub fn place(&self) -> String {
        if self.binary {
            return format!("byte {}", self.at);
        }
        let before = if self.rest().is_empty() {
            self.bytes.trim_ascii_end()
        } else {
            &self.bytes[..self.at]
        };
        let breaks = before.iter().filter(|&&byte| ends_line(byte)).count()
            - before.windows(2).filter(|pair| pair == b"\r\n").count();
        format!("line {}", breaks + 1)
    }

    /// The length of the blank that comes next within the line, or 0.
    fn blank(&self) -> usize {
        match self.rest() {
            // Old editors end a file with Control-Z, and some programs pad names and files with NUL.
            [b' ' | b'\t' | 0 | 0x0b | 0x0c | 0x1a, ..] => 1,
            // A space that does not break, and the byte-order mark of an appended file.
            [0xc2, 0xa0, ..] => 2,
            [0xef, 0xbb, 0xbf, ..] => 3,
            [b'\\', after @ ..] if self.comment.is_some() => {
                let spaces =
                    after.iter().take_while(|&&byte| byte == b' ' || byte == b'\t').count();
                match after[spaces..] {
                    [b'\r', b'\n', ..] => spaces + 3,
                    [b'\n' | b'\r', ..] => spaces + 2,
                    _ => 0,
                }
            }
            _ => 0,
        }
    }

    fn at_line_end(&self) -> bool {
        self.rest().first().is_none_or(|&byte| ends_line(byte) || Some(byte) == self.comment)
    }

    /// The next word of this line.
    pub fn word(&mut self) -> Option<&'a [u8]> {
        while self.blank() > 0 {
            self.at += self.blank();
        }
        let start = self.at;
        while !self.at_line_end() && self.blank() == 0 {
            // Most bytes can be neither a blank nor a comment.
            self.at +=
                1 + self.rest()[1..].iter().take_while(|byte| (b'+'..=b'Z').contains(byte)).count();
        }
        (self.at > start).then(|| &self.bytes[start..self.at])
    }

    /// The rest of this line, as a name.
    pub fn name(&mut self) -> String {
        let start = self.at;
        self.at += self.rest().iter().take_while(|&&byte| !ends_line(byte)).count();
        name(&self.bytes[start..self.at])
    }

    /// The words that are left on this line. The cursor stays.
    pub fn words(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut ahead = self.clone();
        std::iter::from_fn(move || ahead.word())
    }

    /// Whether the next word, on this line or a later one, is `keyword` in either case.
    pub fn next_is(&self, keyword: &str) -> bool {
        self.clone().next_word().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))
    }

    /// Moves to the start of the next line.
    pub fn skip_line(&mut self) {
        self.at += self.rest().iter().take_while(|&&byte| !ends_line(byte)).count();
        self.at += if self.rest().starts_with(b"\r\n") { 2 } else { self.rest().len().min(1) };
    }

    /// The next word, on this line or a later one.
    pub fn next_word(&mut self) -> Option<&'a [u8]> {
        loop {
            match self.word() {
                None if !self.rest().is_empty() => self.skip_line(),
                word => return word,
            }
        }
    }

    fn missing(&self, what: &str) -> Error {
        match self.clone().next_word() {
            None => self.error(format!("the file is cut short: {what} is missing")),
            Some(_) => self.error(format!("the line ends before {what}")),
        }
    }

    /// Moves to the next line that has a word, which `what` describes.
    pub fn start_line(&mut self, what: &str) -> Result<()> {
        let word = self.next_word().ok_or_else(|| self.missing(what))?;
        self.at -= word.len();
        Ok(())
    }

    /// Checks that the line has no more words.
    pub fn end_line(&mut self) -> Result<()> {
        self.word().map_or(Ok(()), |word| {
            Err(self.error(format!("unexpected {} at the end of the line", shown(word))))
        })
    }

    /// Reads a keyword, on this line or a later one, in either case, whole or in several words.
    pub fn keyword(&mut self, keyword: &str) -> Result<()> {
        let mut left = keyword.as_bytes();
        while !left.is_empty() {
            let word = self.next_word().ok_or_else(|| self.missing(&format!("'{keyword}'")))?;
            left = match left.split_at_checked(word.len()) {
                Some((start, rest)) if start.eq_ignore_ascii_case(word) => rest,
                _ => return Err(self.error(format!("expected '{keyword}', found {}", shown(word)))),
            };
        }
        Ok(())
    }

    pub fn integer<T: std::str::FromStr>(&mut self, what: &str) -> Result<T> {
        let word = self.word().ok_or_else(|| self.missing(what))?;
        let number = str::from_utf8(word).ok().and_then(|word| word.parse().ok());
        number.ok_or_else(|| {
            self.error(format!("{what} is {}, not a whole number in range", shown(word)))
        })
    }

    /// A finite number. Fortran's exponents count: 1.0D-3, and 1.0-100 without a letter.
    pub fn number(&mut self, what: &str) -> Result<f64> {
        let word = self.word().ok_or_else(|| self.missing(what))?;
        let fortran = |word: &str| match word.rfind(['+', '-']).map(|sign| word.split_at(sign)) {
            Some((mantissa, exponent))
                if exponent.len() == 4 && mantissa.contains('.') && !word.contains(['d', 'D']) =>
            {
                format!("{mantissa}e{exponent}")
            }
            _ => word.replace(['d', 'D'], "e"),
        };
        let number = str::from_utf8(word)
            .ok()
            .and_then(|word| word.parse().or_else(|_| fortran(word).parse()).ok());
        let hint = if word.contains(&b',') { "; write a decimal point, and no commas" } else { "" };
        number.filter(|x: &f64| x.is_finite()).ok_or_else(|| {
            self.error(format!("{what} is {}, not a finite number{hint}", shown(word)))
        })
    }

    pub fn point(&mut self) -> Result<Point> {
        Ok([
            self.number("the x coordinate")?,
            self.number("the y coordinate")?,
            self.number("the z coordinate")?,
        ])
    }

    /// Refuses a `count` of things, of at least `each` bytes, that the rest cannot hold.
    pub fn holds(&self, count: usize, each: usize, what: &str) -> Result<usize> {
        let left = self.rest().len();
        if count > (left + 1) / each {
            return Err(self.error(format!("the header counts {count} {what}, but only {left} bytes follow: the file is cut short, or the count is wrong")));
        }
        Ok(count)
    }

    pub fn raw<const N: usize>(&mut self, what: &str) -> Result<[u8; N]> {
        let bytes = self
            .rest()
            .first_chunk()
            .ok_or_else(|| self.error(format!("the file is cut short: {what} is missing")))?;
        self.at += N;
        Ok(*bytes)
    }

    /// Moves past bytes that another reader has taken.
    pub fn advance(&mut self, bytes: usize) {
        self.at += bytes;
    }

    /// Moves past the next occurrence of `marker`, in either case.
    pub fn skip_past(&mut self, marker: &[u8]) -> Result<()> {
        let found = self
            .rest()
            .windows(marker.len())
            .position(|window| window.eq_ignore_ascii_case(marker));
        self.at += marker.len()
            + found.ok_or_else(|| {
                self.error(format!("the file is cut short: {} is missing", shown(marker)))
            })?;
        Ok(())
    }
}
