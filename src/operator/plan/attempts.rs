//! The search for a workspace that the system grants.

use crate::error::{Error, Result, Status, ensure};

/// The sizes in which the library tries a workspace of its own. It begins with room to spare, which
/// costs nothing untouched and saves planning twice; then it bisects between what was short and
/// what the system refused.
pub(crate) struct Attempts {
    pub bytes: usize,
    short: usize,
    refused: usize,
}

impl Attempts {
    pub fn new(stated: usize) -> Self {
        use crate::memory::MOST_ALLOCATED;
        let most = if stated <= MOST_ALLOCATED / 2 { MOST_ALLOCATED } else { usize::MAX };
        let bytes = stated.saturating_mul(4).min(most);
        Self { bytes, short: 0, refused: usize::MAX }
    }

    /// Moves to the next size, or returns the `error` if no other size can help.
    pub fn retry(&mut self, error: Error) -> Result<()> {
        match error.status() {
            Status::ShortArena => self.short = self.bytes,
            Status::OutOfMemory => self.refused = self.bytes,
            _ => return Err(error),
        }
        let Self { short, refused, .. } = *self;
        ensure!(
            refused - short > short / 16 + (1 << 16),
            OutOfMemory,
            "the system refused a workspace of {refused} bytes, and {short} are too few"
        );
        let middle = short + (refused - short) / 2;
        self.bytes = if short == 0 { middle } else { middle.min(short.saturating_mul(4)) };
        Ok(())
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;

    #[test]
    fn a_workspace_is_found_wherever_need_and_limit_leave_room() {
        for (need, limit) in (1..40).flat_map(|k| {
            [0.9, 1.2, 3.0, 50.0].map(|room| (k << 20, ((k << 20) as f64 * room) as usize))
        }) {
            let mut size = Attempts::new(5 << 20);
            let found = loop {
                let error = match size.bytes {
                    bytes if bytes > limit => crate::error::error!(OutOfMemory, "refused"),
                    bytes if bytes < need => Error::short("the workspace", bytes, 2 * bytes),
                    _ => break true,
                };
                if size.retry(error).is_err() {
                    break false;
                }
            };
            assert_eq!(found, limit > need, "{need} {limit}");
        }
    }
}
