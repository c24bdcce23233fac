//! What the job's environment says of threads: how many, on which processors, and with what stacks.

use std::vec::Vec;
use std::{env, thread};

/// The stack of a thread where the main thread's is not known, and where it has no limit.
pub(super) const USUAL_STACK: usize = 8 << 20;
const LARGEST_STACK: usize = 256 << 20;

/// The number of threads in a value of `OMP_NUM_THREADS`, which may list one per level of nesting.
fn thread_count(text: &str) -> Option<usize> {
    text.split(',').next()?.trim().parse().ok().filter(|&count| count > 0)
}

/// The bytes in a value of `OMP_STACKSIZE`: a number, and B, K, M or G; by default K.
fn stack_size(text: &str) -> Option<usize> {
    let text = text.trim().to_ascii_uppercase();
    let unit = ['B', 'K', 'M', 'G'].iter().position(|&unit| text.ends_with(unit));
    let number: usize = text[..text.len() - usize::from(unit.is_some())].trim().parse().ok()?;
    number.checked_mul(1 << (10 * unit.unwrap_or(1)))
}

/// The workers for a caller who names no number.
pub(super) fn workers() -> usize {
    let asked = env::var("OMP_NUM_THREADS").ok().and_then(|text| thread_count(&text));
    asked.unwrap_or_else(|| match places().len() {
        0 => thread::available_parallelism().map_or(1, usize::from),
        count => count,
    })
}

/// A callback must find as much stack on our threads as on the host's own.
pub(super) fn stack_bytes() -> usize {
    let asked = env::var("OMP_STACKSIZE").ok().and_then(|text| stack_size(&text));
    asked.unwrap_or(0).max(main_stack()).max(2 << 20)
}

fn main_stack() -> usize {
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call writes only to `limit`.
        if unsafe { libc::getrlimit(libc::RLIMIT_STACK, &mut limit) } == 0 {
            return usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX).min(LARGEST_STACK);
        }
    }
    USUAL_STACK.min(LARGEST_STACK)
}

/// The processors of all places of the host's OpenMP runtime, if it has any. Such a runtime binds
/// the main thread to the first, and new threads would inherit that.
#[cfg(target_os = "linux")]
pub(super) fn places() -> Vec<usize> {
    use core::ffi::{CStr, c_int, c_void};
    use core::mem::transmute;
    // SAFETY: the name ends with a zero.
    let find = |name: &CStr| unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    let binding = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];
    if binding.iter().all(|name| env::var_os(name).is_none()) {
        return Vec::new();
    }
    let found =
        [c"omp_get_num_places", c"omp_get_place_num_procs", c"omp_get_place_proc_ids"].map(find);
    let mut all = Vec::new();
    if !found.iter().any(|function| function.is_null()) {
        // SAFETY: OpenMP 4.5 gives the functions these types, and `ids` has room for a whole place.
        unsafe {
            let count = transmute::<*mut c_void, extern "C" fn() -> c_int>(found[0]);
            let size = transmute::<*mut c_void, extern "C" fn(c_int) -> c_int>(found[1]);
            let list = transmute::<*mut c_void, extern "C" fn(c_int, *mut c_int)>(found[2]);
            for place in 0..count() {
                let mut ids = std::vec![0; size(place).max(0) as usize];
                list(place, ids.as_mut_ptr());
                all.extend(ids.into_iter().map(|id| id as usize));
            }
        }
    }
    all.sort_unstable();
    all.dedup();
    all
}

#[cfg(not(target_os = "linux"))]
pub(super) fn places() -> Vec<usize> {
    Vec::new()
}

/// Lets the calling thread run on all of these `processors`, if there are any.
pub(super) fn spread_over(processors: &[usize]) {
    #[cfg(target_os = "linux")]
    if !processors.is_empty() {
        // SAFETY: a set is plain bits, each index is within it, and the call only reads it.
        unsafe {
            let mut set: libc::cpu_set_t = core::mem::zeroed();
            let known = processors.iter().filter(|&&id| id < 8 * size_of::<libc::cpu_set_t>());
            known.for_each(|&id| libc::CPU_SET(id, &mut set));
            libc::sched_setaffinity(0, size_of_val(&set), &set);
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = processors;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_openmp_defines_them() {
        assert_eq!([" 4", "3,2", "0", "many"].map(thread_count), [Some(4), Some(3), None, None]);
        let sizes = ["20000", " 10 m ", "512B", "1G", "M", "é"].map(stack_size);
        assert_eq!(
            sizes,
            [Some(20000 << 10), Some(10 << 20), Some(512), Some(1 << 30), None, None]
        );
    }
}
