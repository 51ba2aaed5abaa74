//! One build saves slot's pools as text and as bytes, and the other loads them.

use std::fs;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use slot::{Key, KeyedSlot, Slot};

use crate::Result;
use crate::process::Process;

/// Two pools, and every key that the second has given out.
type Saved = (Slot<String>, KeyedSlot<String>, Vec<Key>);

/// Prints the values, what each key finds, and where the next values would go.
fn describe((mut plain, mut keyed, keys): Saved) {
    let values: Vec<_> = plain.iter().collect();
    let found: Vec<_> = keys.iter().map(|&key| keyed.get(key)).collect();
    print!("{values:?} {found:?} {}", keyed.len());
    for _ in 0..400 {
        let (index, key) = (plain.insert(String::new()), keyed.insert(String::new()));
        print!(" {index} {}v{}", key.index(), key.generation());
    }
    println!();
}

pub(crate) fn save(path: &str) -> Result {
    let (mut plain, mut keyed, mut keys) = Saved::default();
    for step in 0..1000 {
        plain.insert(format!("value {step}"));
        keys.push(keyed.insert(format!("keyed {step}")));
        if step % 100 == 99 {
            for victim in (0..60).map(|turn| (step + turn * 37) % keys.len()) {
                plain.remove(victim);
                keyed.remove(keys[victim]);
            }
        }
    }
    plain.insert_at(5000, "far".into());
    save_both_forms(path, (plain, keyed, keys), describe)
}

pub(crate) fn load(path: &str) -> Result {
    load_both_forms(path, describe)
}

pub(crate) fn save_both_forms<T: Serialize>(path: &str, saved: T, describe: fn(T)) -> Result {
    fs::write(format!("{path}.json"), serde_json::to_vec(&saved)?)?;
    fs::write(format!("{path}.bin"), postcard::to_allocvec(&saved)?)?;
    describe(saved);
    Ok(())
}

pub(crate) fn load_both_forms<T: DeserializeOwned>(path: &str, describe: fn(T)) -> Result {
    describe(serde_json::from_slice(&fs::read(format!("{path}.json"))?)?);
    describe(postcard::from_bytes(&fs::read(format!("{path}.bin"))?)?);
    Ok(())
}

/// Has one build save in `role` and the other load, and compares what they print.
pub(crate) fn check([writer, reader]: [&Path; 2], role: &str, path: &str) -> Result {
    let mut saver = Process::start(writer, &[role, "save", path])?;
    let saved = saver.reply()?;
    saver.finish()?;
    let mut loader = Process::start(reader, &[role, "load", path])?;
    for form in ["JSON", "postcard"] {
        assert_eq!(loader.reply()?, saved, "loaded from {form}");
    }
    loader.finish()
}
