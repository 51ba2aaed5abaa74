//! The roles of `pools`, for a pool with typed keys and a map beside it.

use slot::{SecondaryMap, TypedSlot};

use crate::Result;
use crate::pools::{load_both_forms, save_both_forms};

slot::key! {
    struct Id;
}

/// The pool, the map, and every key that the pool has given out.
type Saved = (TypedSlot<Id, String>, SecondaryMap<Id, usize>, Vec<Id>);

/// Prints what each key finds, and the keys that would come next.
fn describe((mut pool, map, keys): Saved) {
    let found = keys.iter().map(|&key| (pool.get(key), map.get(key)));
    print!("{:?}", found.collect::<Vec<_>>());
    let next: Vec<_> = (0..400).map(|_| pool.insert(String::new())).collect();
    println!(" {} {} {next:?}", pool.len(), map.len());
}

pub(crate) fn save(path: &str) -> Result {
    let (mut pool, mut map, mut keys) = Saved::default();
    for step in 0..1000 {
        let key = pool.insert(format!("value {step}"));
        keys.push(key);
        if step % 3 == 0 {
            map.insert(key, step);
        }
        if step % 5 > 2 {
            pool.remove(keys[step * 37 % keys.len()]);
        }
    }
    save_both_forms(path, (pool, map, keys), describe)
}

pub(crate) fn load(path: &str) -> Result {
    load_both_forms(path, describe)
}
