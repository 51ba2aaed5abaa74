//! Statistics, the block iterator and the picture.

use pager::Pager;

use crate::support::{Held, buffer, bytes, scaled};

#[test]
fn a_parked_block_counts_as_free_everywhere() {
    let views: [fn(&Pager); 3] = [
        |heap| assert_eq!(heap.stats().largest_free, heap.stats().capacity - 48),
        |heap| {
            assert_eq!(
                heap.blocks().map(|block| block.size).collect::<Vec<_>>(),
                [48]
            )
        },
        |heap| assert!(heap.page_map().to_string().contains(" [=].....")),
    ];
    for view in views {
        let mut memory = buffer(4096);
        let mut heap = Pager::fixed(&mut memory).unwrap();
        let [_, parked] = [33, 64].map(|size| Held::new(&mut heap, size));
        parked.free(&mut heap);
        view(&heap);
        let stats = heap.stats();
        assert_eq!(
            (stats.used, stats.peak, stats.free),
            (48, 112, stats.capacity - 48)
        );
    }
}

#[test]
fn the_peak_follows_parked_blocks_and_growth_in_place() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    Held::new(&mut heap, 64).free(&mut heap);
    let [mut grown, _] = [16, 64].map(|size| Held::new(&mut heap, size));
    assert_eq!(heap.stats().peak, 80);
    grown.realloc(&mut heap, 160).unwrap();
    assert_eq!(heap.stats().peak, 224);
}

#[test]
fn the_picture_has_a_character_for_each_page_of_each_bank() {
    let (mut low, mut high) = (buffer(3000), buffer(500));
    let mut heap = Pager::<16>::fixed(&mut low).unwrap();
    let first = Held::new(&mut heap, 66 * 16);
    heap.add_bank(&mut high).unwrap();
    let picture = heap.page_map().to_string();
    let rows = picture.lines().map(|line| line.split_once(' ').unwrap().1);
    assert_eq!(
        rows.map(str::len).sum::<usize>() * 16,
        heap.stats().capacity
    );
    let (address, inside) = (first.address(), "=".repeat(63));
    let expected = format!("{address:#010x} [{inside}\n{:#010x} =]...", address + 1024);
    assert!(picture.contains(&expected), "{picture}");
}

#[test]
fn counters_stay_true_after_more_than_four_gibibytes_of_traffic() {
    const SIZE: usize = 1 << 24;
    let (mut memory, rounds) = (buffer(SIZE + 16384), scaled(300, 3));
    let mut heap = Pager::<4096>::fixed(&mut memory).unwrap();
    for _ in 0..rounds {
        let block = heap.alloc(bytes(SIZE)).unwrap();
        heap.alloc(bytes(SIZE)).unwrap_err();
        // SAFETY: the block is live and has this layout.
        unsafe { heap.free(block, bytes(SIZE)) };
    }
    let stats = heap.stats();
    assert_eq!(
        (stats.used, stats.peak, stats.failures),
        (0, SIZE, rounds as u64)
    );
}

#[test]
fn statistics_print_on_one_line() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    Held::new(&mut heap, 100);
    heap.alloc(bytes(5000)).unwrap_err();
    let stats = heap.stats();
    let (capacity, free) = (stats.capacity, stats.free);
    assert_eq!(
        stats.to_string(),
        format!("112 of {capacity} bytes used, peak 112, largest free {free}, banks 1, failures 1")
    );
}

#[cfg(feature = "bitvec")]
#[test]
#[cfg_attr(miri, ignore = "bitvec breaks the rules of Stacked Borrows")]
fn the_rows_of_bits_show_what_the_picture_does() {
    let mut memory = buffer(8192);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let [_, freed, ..] = [16, 40, 3000, 32].map(|size| Held::new(&mut heap, size));
    freed.free(&mut heap);
    let line = |row: pager::MapRow| {
        let codes = row
            .bits()
            .chunks(2)
            .map(|code| usize::from(code[0]) + 2 * usize::from(code[1]));
        let pages: String = codes.map(|code| ['.', '[', '=', ']'][code]).collect();
        format!("{:#010x} {pages}\n", row.address())
    };
    let lines: String = heap.page_map().rows().map(line).collect();
    assert_eq!(lines, heap.page_map().to_string());
    assert!(lines.contains(" ]...[=="));
}
