//! Vulkan's calling conventions: outputs, arrays, structure chains and handles.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::prelude::VkResult;
use ash::vk::{self, Handle, TaggedStructure};

pub type Allocator<'a> = *const vk::AllocationCallbacks<'a>;
pub type Out<'a, T> = &'a mut MaybeUninit<T>;

/// Stores a success in `out`, and gives the code to return.
pub fn deliver<T>(result: VkResult<T>, out: Out<T>) -> vk::Result {
    code(result.map(|value| out.write(value)))
}

pub fn code<T>(result: VkResult<T>) -> vk::Result {
    result.err().unwrap_or(vk::Result::SUCCESS)
}

/// The array of a two-call enumeration. It is only ever made by the caller of a hook, who promises that
/// it is null or has room for the count passed beside it.
#[repr(transparent)]
pub struct OutArray<T>(*mut T);

impl<T: Copy> OutArray<T> {
    pub fn as_ptr(&self) -> *mut T {
        self.0
    }

    pub fn fill(self, count: &mut u32, items: &[T]) -> vk::Result {
        if self.0.is_null() {
            *count = items.len() as u32;
            return vk::Result::SUCCESS;
        }
        let written = items.len().min(*count as usize);
        // SAFETY: the array has room for `count` items, and is not the layer's own `items`.
        unsafe { self.0.copy_from_nonoverlapping(items.as_ptr(), written) };
        *count = written as u32;
        if written < items.len() { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS }
    }
}

/// An input array, which may be null when it is empty or optional.
///
/// # Safety
/// `items` is null or points to `count` items that outlive `'a`.
pub unsafe fn array<'a, T>(items: *const T, count: u32) -> &'a [T] {
    if items.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(items, count as usize) }
}

/// # Safety
/// `names` points to `count` C strings that outlive `'a`.
pub unsafe fn names<'a>(names: *const *const c_char, count: u32) -> Vec<&'a CStr> {
    // SAFETY: the caller's promise.
    unsafe { array(names, count).iter().map(|&name| CStr::from_ptr(name)).collect() }
}

/// Every structure of one type in a `pNext` chain.
///
/// # Safety
/// `next` is null or starts a valid chain that outlives the iterator.
pub unsafe fn chained<T: TaggedStructure>(next: *const c_void) -> impl Iterator<Item = NonNull<T>> {
    let first = NonNull::new(next.cast_mut().cast::<vk::BaseOutStructure>());
    // SAFETY: every member of a chain starts with this header.
    let header = |link: &NonNull<vk::BaseOutStructure<'static>>| unsafe { link.read() };
    std::iter::successors(first, move |link| NonNull::new(header(link).p_next))
        .filter(move |link| header(link).s_type == T::STRUCTURE_TYPE)
        .map(NonNull::cast)
}

/// Runs `call` with the structures of some types taken out of a chain, then puts them back. A chain cannot
/// be copied, because the sizes of its members are unknown.
///
/// # Safety
/// `head` starts a valid chain, which is writable and which no other thread is reading.
pub unsafe fn without_chained<R>(
    head: *mut vk::BaseOutStructure,
    hidden: &[vk::StructureType],
    call: impl FnOnce() -> R,
) -> R {
    let mut cuts = Vec::new();
    let mut link = head;
    // SAFETY: the caller's promise.
    unsafe {
        while let Some(next) = (*link).p_next.as_mut() {
            if hidden.contains(&next.s_type) {
                cuts.push((link, std::mem::replace(&mut (*link).p_next, next.p_next)));
            } else {
                link = (*link).p_next;
            }
        }
    }
    let result = call();
    for (link, next) in cuts.into_iter().rev() {
        // SAFETY: the same chain.
        unsafe { (*link).p_next = next };
    }
    result
}

/// The top bits of the layer's handles. The driver's are user-space pointers, which never have them.
const TAG: u64 = 0xd15b << 48;

pub fn is_ours(handle: impl Handle) -> bool {
    handle.as_raw() >> 48 == TAG >> 48
}

/// A value that has not been used as a handle before.
pub fn fresh_token() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    TAG | NEXT.fetch_add(1, Ordering::Relaxed)
}

pub fn fresh_handle<H: Handle>() -> H {
    H::from_raw(fresh_token())
}

/// A handle as the log shows it.
pub fn serial(handle: impl Handle) -> u64 {
    handle.as_raw() & !TAG
}
