//! How much a store reads.

use palloc::{Config, Offset, Store};

use crate::disk::Disk;
use crate::support::c_image;

const READER: Config = Config::new().read_only(true);

#[test]
fn opening_reads_a_disk_by_the_page_and_a_chip_by_the_word() {
    let image = c_image(false, &[200; 50]);
    let open = |unit, resizable| {
        let disk = Disk::new(image.clone(), unit, resizable);
        disk.reads_of(|| Store::open(disk.clone(), READER).unwrap())
    };
    assert!(open(512, false).0 < 10 && open(1, true).0 < 10);
    assert!(open(1, false).1 < image.len() / 4);
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn opening_reads_no_page_that_lies_within_a_blob() {
    // Each marker is in the last quarter of its page.
    let disk = Disk::new(c_image(false, &[7168, 8176, 8176, 8176]), 512, true);
    let (_, bytes) = disk.reads_of(|| Store::open(disk.clone(), READER).unwrap());
    assert!(bytes <= 4096 + 4 * 1024, "{bytes}");
}

#[test]
fn a_write_that_can_spoil_no_name_reads_only_its_marker() {
    let disk = Disk::new(c_image(true, &[64]), 512, true);
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    for at in [0, 24] {
        let write = || store.write(Offset::new(16), at, b"data").unwrap();
        assert_eq!(disk.reads_of(write), (1, 8));
        store.set("name", b"").unwrap();
    }
}
