//! slot's fixed names, as a dependent program uses them.

fn main() {
    let mut pool: slot::Slot<&str> = slot::Slot::new();
    let index: usize = pool.insert("kept");
    assert_eq!((pool.get(index), pool.len()), (Some(&"kept"), 1));
    assert_eq!(pool.iter().next(), Some((index, &"kept")));
    assert_eq!(
        (pool.remove(index), pool.remove(index)),
        (Some("kept"), None)
    );
    pool.clear();

    slot::key! { struct NodeId; }
    let mut nodes = slot::TypedSlot::<NodeId, &str>::with_key();
    let root = nodes.insert("root");
    assert_eq!(NodeId::from_bits(root.to_bits()), Some(root));
}
