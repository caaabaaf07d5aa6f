//! Hints to the processor's cache and to the allocator.

/// Starts to fetch `value` into the processor's cache. Unlike a read, it does not stall what
/// follows.
#[inline]
pub fn prefetch<T>(value: &T) {
    const LINE_BYTES: usize = 64;
    let start = std::ptr::from_ref(value).cast::<i8>();
    let last = size_of::<T>().saturating_sub(1);
    for offset in (0..last).step_by(LINE_BYTES).chain([last]) {
        let address = start.wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 has the instruction, which changes nothing that a program can see.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(address);
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = address;
    }
}

/// Gives freed memory back to the system. glibc keeps it otherwise, a whole database's worth.
pub fn release_freed_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Keeps glibc from hoarding freed memory. It would learn to keep buffers of up to 32 MiB, and give
/// threads heaps of their own, eight for each core, each of which keeps what it once needed.
pub fn limit_freed_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: no call takes a pointer, and each may be made at any time.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 4);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        // Setting one threshold fixes both, and this one must leave room for `prepare_heap`.
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
}

/// Grows and prefaults the calling thread's heap for `bytes` of small allocations. glibc would
/// otherwise grow it with a system call and a page fault for every 4 KiB, which is most of the cost
/// of loading a database.
pub fn prepare_heap(bytes: usize) {
    const PAGE_BYTES: usize = 4096;
    let mut room = Vec::<u8>::with_capacity(bytes + PAGE_BYTES);
    let start = room.as_mut_ptr().map_addr(|address| address.next_multiple_of(PAGE_BYTES));
    // SAFETY: the range lies in `room`, and the call changes no byte. A kernel that refuses it loses only speed.
    unsafe { libc::madvise(start.cast(), bytes, libc::MADV_POPULATE_WRITE) };
}
