//! Each contender as a map from text to bytes, with its fastest settings for each use.

use std::ops::Bound;
use std::path::Path;

use heed::types::{Bytes, Str};
use heed::{CommitOrAbort, EnvFlags, PutFlags};
use palloc::{Config, FileStore};
use redb::{ReadableDatabase, ReadableTable};

/// What a store is tuned for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    /// One large durable commit, and reading.
    Bulk,
    /// Small commits that survive a power cut.
    Durable,
    /// Small commits that survive the death of the process.
    Unflushed,
}

pub(crate) type Pair<'a> = (&'a str, &'a [u8]);

pub(crate) trait Keyed {
    const NAME: &str;

    fn create(folder: &Path, purpose: Use) -> Self;

    /// Adds the pairs in one commit. If they are `sorted`, the store may append them.
    fn load(&mut self, pairs: &[Pair<'_>], sorted: bool);

    /// Shows `run` a function that adds or replaces one pair in a commit of its own.
    fn with_setter(&mut self, run: impl FnOnce(&mut dyn FnMut(Pair<'_>))) {
        run(&mut |pair| self.load(&[pair], false));
    }

    /// Shows `visit` the value of each name, in one read transaction.
    fn read(&self, names: &[String], visit: impl FnMut(&[u8]));
}

/// Without `MAP`, every write is a system call, as it is on most file systems.
pub(crate) struct Palloc<const MAP: bool = true>(FileStore);

impl<const MAP: bool> Keyed for Palloc<MAP> {
    const NAME: &str = if MAP {
        "palloc"
    } else {
        "palloc, `map(false)`"
    };

    fn create(folder: &Path, purpose: Use) -> Self {
        let config = Config::new().sync(purpose != Use::Unflushed).map(MAP);
        Self(FileStore::create_file(folder.join("store"), config).unwrap())
    }

    fn load(&mut self, pairs: &[Pair<'_>], _: bool) {
        let mut batch = self.0.batch().unwrap();
        for (name, value) in pairs {
            batch.set(name, value).unwrap();
        }
        batch.commit().unwrap();
    }

    fn with_setter(&mut self, run: impl FnOnce(&mut dyn FnMut(Pair<'_>))) {
        run(&mut |(name, value)| self.0.set(name, value).unwrap());
    }

    fn read(&self, names: &[String], mut visit: impl FnMut(&[u8])) {
        let mut buffer = [0; 4096];
        for name in names {
            visit(self.0.get_named_into(name, &mut buffer).unwrap().unwrap());
        }
    }
}

pub(crate) struct Redb(redb::Database);

const TABLE: redb::TableDefinition<'_, &str, &[u8]> = redb::TableDefinition::new("values");

impl Keyed for Redb {
    const NAME: &str = "redb";

    fn create(folder: &Path, _: Use) -> Self {
        Self(redb::Database::create(folder.join("store")).unwrap())
    }

    fn load(&mut self, pairs: &[Pair<'_>], sorted: bool) {
        let transaction = self.0.begin_write().unwrap();
        let mut table = transaction.open_table(TABLE).unwrap();
        if sorted {
            let mut cursor = table.upper_bound_mut(Bound::<&str>::Unbounded).unwrap();
            for &(name, value) in pairs {
                cursor.insert_before(name, value).unwrap();
            }
            cursor.close().unwrap();
        } else {
            for &(name, value) in pairs {
                table.insert(name, value).unwrap();
            }
        }
        drop(table);
        transaction.commit().unwrap();
    }

    fn read(&self, names: &[String], mut visit: impl FnMut(&[u8])) {
        let table = self.0.begin_read().unwrap().open_table(TABLE).unwrap();
        for name in names {
            visit(table.get(name.as_str()).unwrap().unwrap().value());
        }
    }
}

pub(crate) struct Sqlite(rusqlite::Connection);

const UPSERT: &str =
    "INSERT INTO pairs VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value";

impl Keyed for Sqlite {
    const NAME: &str = "SQLite";

    fn create(folder: &Path, purpose: Use) -> Self {
        let connection = rusqlite::Connection::open(folder.join("store")).unwrap();
        let (journal, page, sync) = match purpose {
            Use::Bulk => ("PERSIST", 65536, "FULL"),
            Use::Durable => ("WAL", 4096, "FULL"),
            Use::Unflushed => ("WAL", 4096, "OFF"),
        };
        let setup = format!(
            "PRAGMA page_size = {page}; PRAGMA locking_mode = EXCLUSIVE;
             PRAGMA journal_mode = {journal}; PRAGMA synchronous = {sync};
             PRAGMA cache_size = -262144; PRAGMA mmap_size = 1073741824;
             CREATE TABLE pairs (name TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID;"
        );
        connection.execute_batch(&setup).unwrap();
        Self(connection)
    }

    fn load(&mut self, pairs: &[Pair<'_>], _: bool) {
        let transaction = self.0.transaction().unwrap();
        let mut upsert = transaction.prepare_cached(UPSERT).unwrap();
        for &pair in pairs {
            upsert.execute(pair).unwrap();
        }
        drop(upsert);
        transaction.commit().unwrap();
    }

    fn with_setter(&mut self, run: impl FnOnce(&mut dyn FnMut(Pair<'_>))) {
        let mut upsert = self.0.prepare_cached(UPSERT).unwrap();
        run(&mut |pair| _ = upsert.execute(pair).unwrap());
    }

    fn read(&self, names: &[String], mut visit: impl FnMut(&[u8])) {
        let transaction = self.0.unchecked_transaction().unwrap();
        let mut select = transaction
            .prepare_cached("SELECT value FROM pairs WHERE name = ?")
            .unwrap();
        for name in names {
            let mut rows = select.query([name]).unwrap();
            let row = rows.next().unwrap().unwrap();
            visit(row.get_ref_unwrap(0).as_blob().unwrap());
        }
    }
}

/// With `WRITE_MAP`, LMDB builds its pages in the mapping instead of writing them.
pub(crate) struct Lmdb<const WRITE_MAP: bool>(heed::Env);

impl<const WRITE_MAP: bool> Lmdb<WRITE_MAP> {
    fn table(&self) -> heed::Database<'_, Str, Bytes> {
        let outcome = self.0.create_databases_and_commit(
            self.0.write_txn().unwrap(),
            |opener, transaction| {
                let options = opener.database_options().types();
                options
                    .create(transaction)
                    .map(CommitOrAbort::<_, ()>::Commit)
            },
        );
        outcome.unwrap().unwrap_commit()
    }
}

impl<const WRITE_MAP: bool> Keyed for Lmdb<WRITE_MAP> {
    const NAME: &str = if WRITE_MAP {
        "LMDB, `WRITEMAP`"
    } else {
        "LMDB"
    };

    fn create(folder: &Path, purpose: Use) -> Self {
        let mut flags = EnvFlags::NO_MEM_INIT | EnvFlags::NO_LOCK;
        flags.set(EnvFlags::WRITE_MAP, WRITE_MAP);
        flags.set(EnvFlags::NO_SYNC, purpose == Use::Unflushed);
        let mut options = heed::EnvOpenOptions::new();
        // SAFETY: the folder is new, and only this thread uses it, one transaction at a time.
        let env = unsafe { options.map_size(1 << 28).flags(flags).open(folder) }.unwrap();
        let store = Self(env);
        store.table();
        store
    }

    fn load(&mut self, pairs: &[Pair<'_>], sorted: bool) {
        let table = self.table();
        let mut flags = PutFlags::empty();
        flags.set(PutFlags::APPEND, sorted);
        let mut transaction = self.0.write_txn().unwrap();
        for (name, value) in pairs {
            (table.put_with_flags(&mut transaction, flags, name, value)).unwrap();
        }
        transaction.commit().unwrap();
    }

    fn with_setter(&mut self, run: impl FnOnce(&mut dyn FnMut(Pair<'_>))) {
        let table = self.table();
        run(&mut |(name, value)| {
            let mut transaction = self.0.write_txn().unwrap();
            table.put(&mut transaction, name, value).unwrap();
            transaction.commit().unwrap();
        });
    }

    fn read(&self, names: &[String], mut visit: impl FnMut(&[u8])) {
        let table = self.table();
        let transaction = self.0.read_txn().unwrap();
        for name in names {
            visit(table.get(&transaction, name).unwrap().unwrap());
        }
    }
}
