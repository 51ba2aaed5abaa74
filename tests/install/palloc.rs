//! palloc, as a dependent program uses it.

use palloc::{Config, FileStore};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut store = FileStore::create_file("store.pba", Config::new())?;
    let offset = store.put(b"kept")?;
    store.set("name", b"found")?;
    store.close()?;
    let store = FileStore::open_file("store.pba", Config::new())?;
    assert_eq!(store.get(offset)?, b"kept");
    assert_eq!(store.get_named("name")?.as_deref(), Some(&b"found"[..]));
    Ok(())
}
