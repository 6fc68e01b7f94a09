//! Copies that go round the cache when they are too large to gain from it.
//!
//! An ordinary store first reads the line that it overwrites. glibc avoids that only for copies near the
//! size of the whole last-level cache, although a frame has long left it by the next refresh.

use std::ptr;

/// Anything smaller is likely to be sampled by a shader while it is still in the cache.
#[cfg(any(test, target_arch = "x86_64"))]
const LARGE: usize = 4 << 20;

/// # Safety
/// As for [`ptr::copy_nonoverlapping`].
pub(super) unsafe fn copy(from: *const u8, to: *mut u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    if len >= LARGE {
        // SAFETY: the caller's promise is the same.
        return unsafe { stream(from, to, len) };
    }
    // SAFETY: the caller's promise is the same.
    unsafe { ptr::copy_nonoverlapping(from, to, len) }
}

/// Works on four parts in turn, since the processor reads ahead in each but not past the end of a page.
///
/// # Safety
/// As for [`ptr::copy_nonoverlapping`], and `len` is at least [`LARGE`].
#[cfg(target_arch = "x86_64")]
unsafe fn stream(from: *const u8, to: *mut u8, len: usize) {
    use std::arch::x86_64::{__m128i, _mm_loadu_si128, _mm_sfence, _mm_stream_si128};
    const LINE: usize = 64;
    const PAGE: usize = 4096;
    const PARTS: usize = 4;
    const TURN: usize = 4 * LINE;
    /// Parts that keep step within their pages fight over the cache, and take several times as long.
    const STAGGER: usize = PAGE / PARTS;

    let head = to.addr().wrapping_neg() % LINE;
    let part = ((len - head) / PARTS - STAGGER) / PAGE * PAGE + STAGGER;
    let tail = head + PARTS * part;
    for turn in 0..part / TURN {
        for index in 0..PARTS {
            for step in 0..TURN / size_of::<__m128i>() {
                let at = head + index * part + turn * TURN + step * size_of::<__m128i>();
                // SAFETY: these bytes lie below `tail`, and `head` has aligned the store.
                unsafe { _mm_stream_si128(to.add(at).cast(), _mm_loadu_si128(from.add(at).cast())) };
            }
        }
    }
    // SAFETY: both ends lie below `len`. The fence orders the streamed stores before any later access.
    unsafe {
        _mm_sfence();
        ptr::copy_nonoverlapping(from, to, head);
        ptr::copy_nonoverlapping(from.add(tail), to.add(tail), len - tail);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_copy_is_exact_at_any_alignment_and_touches_nothing_else() {
        let source: Vec<u8> = (0..251).collect::<Vec<u8>>().repeat(LARGE / 251 + 2);
        for (from, to, len) in [(0, 0, LARGE), (3, 17, LARGE + 5), (64, 63, LARGE + 64), (1, 2, LARGE - 1)] {
            let mut copied = vec![255; LARGE + 200];
            let mut expected = copied.clone();
            expected[to..][..len].copy_from_slice(&source[from..][..len]);
            // SAFETY: both ranges have just been indexed, and are of different vectors.
            unsafe { copy(source[from..].as_ptr(), copied[to..].as_mut_ptr(), len) };
            assert!(copied == expected, "{len} bytes from {from} to {to}");
        }
    }
}
