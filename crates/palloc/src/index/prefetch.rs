//! Overlapping a wait for memory with other work.

/// Asks the processor to bring `items` into its cache, without waiting for them.
#[inline]
pub(super) fn prefetch<T>(items: &[T]) {
    let start = items.as_ptr().cast::<i8>();
    for line in (0..size_of_val(items)).step_by(64) {
        let _address = start.wrapping_add(line);
        #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
        #[allow(unsafe_code)]
        // SAFETY: the target has SSE, and a prefetch accesses no memory.
        unsafe {
            use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(_address);
        }
    }
}
