#![allow(unsafe_code, reason = "counting allocations takes a global allocator")]

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

use epoc_crypto::{CryptoModule, Scope};

use crate::{GROUP, ME, PEER, module, number};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn voice_allocates_nothing_once_the_buffers_have_grown() {
    let (talker, listener) = (module(PEER), module(ME));
    let scope = Scope::Voice { group: number(GROUP) };
    let (mut sealed, mut clear) = (Vec::new(), Vec::new());
    let mut allocations_of_a_packet = || {
        let before = ALLOCATIONS.get();
        sealed.clear();
        clear.clear();
        talker.protect(scope, &[7; 160], &mut sealed).unwrap();
        listener.open(scope, &sealed, &mut clear).unwrap();
        ALLOCATIONS.get() - before
    };
    assert_ne!(allocations_of_a_packet(), 0);
    assert_eq!((0..500).map(|_| allocations_of_a_packet()).sum::<usize>(), 0);
}
