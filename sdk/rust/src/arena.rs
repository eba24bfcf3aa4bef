//! Serves an instance's first allocations from memory that it already has.
//!
//! Every attempt has a new instance, and most are short. Growing its memory makes the host change page tables and
//! interrupt the other cores, which costs more than all the rest of such an attempt.
#![expect(unsafe_code, reason = "an allocator")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Pages that are never touched cost nothing.
const BYTES: usize = 256 << 10;

pub struct Arena {
    bytes: UnsafeCell<[u8; BYTES]>,
    used: AtomicUsize,
}

// SAFETY: `used` only grows, and atomically, so no byte is handed out twice.
unsafe impl Sync for Arena {}

#[cfg(target_family = "wasm")]
#[global_allocator]
static ARENA: Arena = Arena::new();

impl Arena {
    const fn new() -> Self {
        Self { bytes: UnsafeCell::new([0; BYTES]), used: AtomicUsize::new(0) }
    }

    fn start(&self) -> *mut u8 {
        self.bytes.get().cast()
    }

    fn holds(&self, block: *mut u8) -> bool {
        block.addr().wrapping_sub(self.start().addr()) < BYTES
    }

    fn take(&self, layout: Layout) -> Option<*mut u8> {
        let offset = |used: usize| {
            Some((self.start().addr() + used).checked_next_multiple_of(layout.align())? - self.start().addr())
        };
        let end = |used| offset(used)?.checked_add(layout.size()).filter(|&end| end <= BYTES);
        Some(self.start().wrapping_add(offset(self.used.fetch_update(Relaxed, Relaxed, end).ok()?)?))
    }
}

// SAFETY: a block is either the arena's, which is aligned, within it and never reused; or the system's, throughout its life.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(layout).unwrap_or_else(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.take(layout).unwrap_or_else(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if !self.holds(block) {
            unsafe { System.dealloc(block, layout) }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !self.holds(block) {
            return unsafe { System.realloc(block, layout, size) };
        }
        let moved = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
        if !moved.is_null() {
            unsafe { moved.copy_from_nonoverlapping(block, layout.size().min(size)) };
        }
        moved
    }
}

#[test]
fn blocks_are_aligned_and_apart_and_keep_their_bytes_when_they_outgrow_the_arena() {
    let arena = Arena::new();
    let [odd, aligned] = [(3, 1), (8, 4096)].map(|(size, align)| Layout::from_size_align(size, align).unwrap());
    unsafe {
        let (first, second) = (arena.alloc(odd), arena.alloc_zeroed(aligned));
        first.write_bytes(7, 3);
        assert!(
            arena.holds(first) && arena.holds(second) && second.addr() % 4096 == 0 && second.cast::<u64>().read() == 0
        );
        let grown = arena.realloc(first, odd, BYTES);
        assert!(!arena.holds(grown) && grown.cast::<[u8; 3]>().read() == [7; 3]);
        arena.dealloc(grown, Layout::from_size_align(BYTES, 1).unwrap());
    }
}
