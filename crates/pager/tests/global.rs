//! A growing heap as the global allocator of a threaded program.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::mpsc;

use pager::source::System;
use pager::{Error, Heap, Pager, SystemHeap};

#[global_allocator]
static HEAP: SystemHeap = Heap::new(Pager::with_source(System).with_limit(1 << 28));

const TEXTS: usize = if cfg!(miri) { 10 } else { 5000 };
const LARGE: usize = if cfg!(miri) { 1 << 20 } else { 1 << 25 };

#[test]
fn threads_free_each_others_blocks_and_the_heap_shrinks_again() {
    let (sender, receiver) = mpsc::channel();
    std::thread::scope(|scope| {
        for thread in 0..4_usize {
            let sender = sender.clone();
            scope.spawn(move || {
                for index in 0..TEXTS {
                    sender
                        .send((thread * TEXTS + index, "ab".repeat(index % 300)))
                        .unwrap();
                }
            });
        }
        drop(sender);
        let texts: BTreeMap<_, _> = receiver.iter().collect();
        assert_eq!(texts.len(), 4 * TEXTS);
        assert!(
            texts
                .iter()
                .all(|(key, text)| *text == "ab".repeat(key % TEXTS % 300))
        );
    });
    assert!(Vec::<u8>::new().try_reserve(1 << 28).is_err());

    // Aliasing models protect this argument until `drop` returns, though it is freed sooner.
    drop(black_box(Box::new(1)));

    let mut block = Box::<[u8]>::new_uninit_slice(4096);
    // SAFETY: the block is refused, so it is not kept.
    let nested = unsafe { HEAP.add_region(block.as_mut_ptr().cast::<u8>(), 4096) };
    assert_eq!(nested, Err(Error::Overlap));

    // Both allocate from the heap while they read it.
    assert!(HEAP.page_map().to_string().contains("[="));
    assert!(HEAP.blocks().collect::<Vec<_>>().len() > 1);

    // The argument is still protected when its bank goes back to the system.
    fn free_and_trim(block: Box<[u8]>) -> usize {
        drop(block);
        HEAP.trim()
    }
    let block = black_box(vec![1_u8; LARGE].into_boxed_slice());
    let before = HEAP.stats();
    assert!(free_and_trim(block) >= LARGE);
    assert!(HEAP.stats().banks < before.banks && before.failures == 1);
    HEAP.validate().unwrap();
}
