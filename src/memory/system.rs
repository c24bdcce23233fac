//! How much more memory the system would give this process, before it ends one.

use std::fs::read_to_string;
use std::path::Path;

/// The number in a file, or after a `key` in it.
fn number(path: &Path, key: Option<&str>) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    let mut words = text.split_whitespace();
    key.map_or(Some(""), |key| words.find(|&word| word == key))?;
    words.next()?.parse().ok()
}

/// What the machine has free, or the process's control groups allow, as batch systems set them. None if the system
/// does not tell.
pub(crate) fn available() -> Option<usize> {
    let mut least = number(Path::new("/proc/meminfo"), Some("MemAvailable:"))?.saturating_mul(1024);
    for line in read_to_string("/proc/self/cgroup").unwrap_or_default().lines() {
        let (root, limit, used, group) =
            match line.splitn(3, ':').skip(1).collect::<std::vec::Vec<_>>()[..] {
                ["", group] => ("/sys/fs/cgroup", "memory.max", "anon", group),
                ["memory", group] => {
                    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss", group)
                }
                _ => continue,
            };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let folder = Path::new(root).join(group);
            if let Some(limit) = number(&folder.join(limit), None) {
                least =
                    least.min(limit.saturating_sub(
                        number(&folder.join("memory.stat"), Some(used)).unwrap_or(0),
                    ));
            }
        }
    }
    Some(usize::try_from(least).unwrap_or(usize::MAX))
}
