//! FastCap's panel and list files. A line's first letter says what it is:
//!
//! | `Q`, `T` name corners | A panel of a conductor |
//! | `N` old new | Renames a conductor |
//! | `C` file ε offset \[+\] | A file's conductors, in a dielectric. With +, the next file's share their names |
//! | `D`, `B` file ε ε offset point \[-\] \[+\] | An interface, and for `B` a thin conductor in it. The point lies on the first ε's side, or with - on the second's |
//! | `G` name | Names the next group of files |
//! | `File` name, `End` | FasterCap's way to hold a listed file inside the list |

use super::cursor::{Cursor, lower_case, name, shown};
use super::{Part, Polygons};
use crate::shapes::{Point, area_vector, dot, minus, norm, plus};
use anyhow::{Context, Result, bail, ensure};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// Whether an early line is a panel or names a file. No other format has such lines.
pub fn is_one(text: &[u8]) -> bool {
    let mut cursor = Cursor::new(&text[..text.len().min(1 << 14)], None);
    while let Some(word) = cursor.next_word() {
        let is_number = |word: &&[u8]| Cursor::new(word, None).number("").is_ok();
        let numbers = cursor.words().skip(1).take_while(is_number).count();
        match lower_case(word).as_str() {
            "q" | "t" if numbers >= 9 => return true,
            "c" | "d" | "b" if numbers >= 4 => return true,
            "v" | "facet" => return false,
            _ => cursor.skip_line(),
        }
    }
    false
}

/// The place of a listed file. Lists from Windows have backslashes, and may differ from the files in case.
fn locate(list: &Path, listed: &str) -> PathBuf {
    let exact = list.parent().unwrap_or(Path::new("")).join(listed);
    if exact.exists() {
        return exact;
    }
    let start = if listed.starts_with('/') {
        Path::new("/")
    } else {
        list.parent().unwrap_or(Path::new(""))
    };
    listed.split(['/', '\\']).fold(start.to_owned(), |folder, step| {
        let others = Path::new(".").join(&folder).read_dir().into_iter().flatten().flatten();
        let mut alike =
            others.map(|other| other.file_name()).filter(|other| other.eq_ignore_ascii_case(step));
        match (alike.next(), alike.next()) {
            (Some(only), None) => folder.join(only),
            _ => folder.join(step),
        }
    })
}

/// A line `C`, `D` or `B`.
struct Listing {
    file: String,
    conducts: bool,
    permittivities: [f64; 2],
    offset: Point,
    /// It lies on the side of the first permittivity.
    reference: Point,
    continued: bool,
}

impl Listing {
    fn read(letter: &str, cursor: &mut Cursor) -> Result<Self> {
        let file =
            name(cursor.word().ok_or_else(|| cursor.error("the line ends before a file's name"))?);
        let mut permittivity = || match cursor.number("a permittivity")? {
            value if value > 0.0 => Ok(value),
            value => Err(cursor.error(format!("the permittivity {value} is not positive"))),
        };
        let outer = permittivity()?;
        let mut permittivities = [outer, if letter == "c" { outer } else { permittivity()? }];
        let (offset, reference) =
            (cursor.point()?, if letter == "c" { [0.0; 3] } else { cursor.point()? });
        let marks = cursor
            .words()
            .take_while(|word| !b"*%#".contains(&word[0]))
            .collect::<Vec<_>>()
            .concat();
        if marks.iter().any(|mark| !b"+-".contains(mark)) {
            bail!(cursor.error(format!("unexpected {} at the end of the line", shown(&marks))));
        }
        if marks.contains(&b'-') {
            permittivities.reverse();
        }
        Ok(Self {
            file,
            conducts: letter != "d",
            permittivities,
            offset,
            reference,
            continued: marks.contains(&b'+'),
        })
    }

    /// Moves a panel, turns it toward the reference point, and returns its part.
    fn place(&self, corners: &mut [Point], name: &str, group: &str) -> Result<Part> {
        corners.iter_mut().for_each(|corner| *corner = plus(*corner, self.offset));
        let name = match (self.conducts, name) {
            (false, _) => String::new(),
            (_, "") => format!("{}%{group}", self.file),
            _ => format!("{name}%{group}"),
        };
        let part = Part { name, conducts: self.conducts, permittivities: self.permittivities };
        let (across, toward) = (area_vector(corners), minus(self.reference, corners[0]));
        if part.is_sided() && norm(across) > 0.0 {
            let height = dot(across, toward) / norm(across);
            ensure!(
                height.abs() > 1e-9 * norm(toward),
                "the reference point lies in the plane of the panel at {:?}",
                corners[0]
            );
            if height < 0.0 {
                corners.reverse();
            }
        }
        Ok(part)
    }
}

struct Reader<'a> {
    path: &'a Path,
    /// The files that it holds, by their names in lower case.
    held: HashMap<String, Cursor<'a>>,
}

fn ends_file(word: &[u8]) -> bool {
    ["e", "end", "f", "file"].contains(&lower_case(word).as_str())
}

pub fn read(text: &[u8], path: &Path, listed: bool) -> Result<Polygons> {
    let (mut reader, mut cursor) = (Reader { path, held: HashMap::new() }, Cursor::new(text, None));
    while let Some(word) = cursor.next_word() {
        if ["f", "file"].contains(&lower_case(word).as_str()) {
            let name = cursor.name().to_ascii_lowercase();
            reader.held.insert(name, cursor.clone());
        }
        cursor.skip_line();
    }
    reader.statements(Cursor::new(text, None), listed)
}

impl Reader<'_> {
    fn statements(&self, mut cursor: Cursor, listed: bool) -> Result<Polygons> {
        let (mut polygons, mut title) = (Polygons::default(), true);
        let (mut groups, mut group) = (0, None);
        polygons.panels = true;
        while let Some(word) = cursor.next_word().filter(|word| !ends_file(word)) {
            let mut next_name = || {
                cursor.word().map(name).ok_or_else(|| cursor.error("the line ends before a name"))
            };
            match lower_case(word).as_str() {
                letter @ ("q" | "t") => {
                    polygons.enter(Part::named(next_name()?));
                    let corners = (0..3 + usize::from(letter == "q")).map(|_| cursor.point());
                    polygons.push_points(corners.collect::<Result<Vec<_>>>()?);
                    if cursor.words().next().is_some_and(|word| !b"*%#".contains(&word[0])) {
                        bail!(cursor.error("more follows a panel's corners; give a reference point in the list file"));
                    }
                }
                "n" => {
                    let (old, new) = (next_name()?, next_name()?);
                    if !polygons.rename(&old, &new) {
                        polygons
                            .notices
                            .push(format!("{}: no conductor is called {old:?}", cursor.place()));
                    }
                }
                "g" => group = Some((next_name()?, false)),
                "c" | "d" | "b" if listed => {
                    bail!(cursor.error("a listed file cannot list others"))
                }
                letter @ ("c" | "d" | "b") => {
                    let listing = Listing::read(letter, &mut cursor)?;
                    // An interface between two linked files does not part them.
                    if !matches!(group, Some((_, true))) {
                        groups += 1;
                    }
                    let own = group
                        .as_ref()
                        .map_or_else(|| format!("GROUP{groups}"), |(name, _)| name.clone());
                    let panels = match self.held.get(&listing.file.to_ascii_lowercase()) {
                        Some(start) => self.statements(start.clone(), true),
                        None => super::file(&locate(self.path, &listing.file), true),
                    };
                    let place = |corners: &mut [Point], part: &Part| {
                        listing.place(corners, &part.name, &own)
                    };
                    panels
                        .and_then(|panels| polygons.append(&panels, place))
                        .with_context(|| cursor.place())?;
                    if listing.conducts || !matches!(group, Some((_, true))) {
                        group = listing.continued.then_some((own, true));
                    }
                }
                "s" if !title => {
                    bail!(cursor.error("segments in two dimensions are not supported"))
                }
                other if title || other.starts_with(['*', '%', '#']) || other == "0" => {}
                _ => {
                    bail!(cursor.error(format!("{} is not a statement of FastCap's", shown(word))))
                }
            }
            title = false;
            cursor.skip_line();
        }
        Ok(polygons)
    }
}
