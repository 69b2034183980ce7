//! The 128-bit digests that stand for names, ids and requests, and the locks keyed by them.

use parking_lot::{Mutex, MutexGuard};
use xxhash_rust::xxh3::Xxh3Default;

use super::Produce;
use crate::store::Key;

/// Names and ids come from clients, who must not be able to make two of them collide.
pub(super) fn key_of(scope: &[u8], name: &str) -> Key {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&(scope.len() as u32).to_le_bytes()).update(scope).update(name.as_bytes());
    let hash = hasher.finalize();
    let words = hash.as_bytes().as_chunks().0;
    [u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1])]
}

/// Tells a retry from another request. It covers what the request means, not how it was spelt.
/// A collision could only fool the client that made it, so speed decides the function.
pub(super) fn request_digest(request: &Produce<'_>) -> Key {
    let mut hasher = Xxh3Default::new();
    let mut put = |numbers: &[u64], fields: &[Option<&[u8]>]| {
        let lengths = fields.iter().map(|field| field.map_or(u64::MAX, |bytes| bytes.len() as u64));
        let mut head = [[0; 8]; 8];
        let count = head
            .iter_mut()
            .zip(numbers.iter().copied().chain(lengths))
            .map(|(to, n)| *to = n.to_le_bytes())
            .count();
        hasher.update(head[..count].as_flattened());
        fields.iter().flatten().for_each(|bytes| hasher.update(bytes));
    };
    let (producer, seq) = request.sequence.map(|it| (it.producer.as_bytes(), it.seq)).unzip();
    put(&[seq.unwrap_or(0)], &[producer, request.state.map(str::as_bytes)]);
    for record in request.records {
        let partition = record.partition.map_or(u64::MAX, u64::from);
        let timestamp = record.timestamp.map_or(u64::MAX, i64::cast_unsigned);
        let id = record.id.as_deref().map(str::as_bytes);
        put(
            &[partition, timestamp, record.headers.len() as u64],
            &[Some(record.topic.as_bytes()), id, record.key.as_deref(), record.value.as_deref()],
        );
        for (name, value) in &record.headers {
            put(&[], &[Some(name.as_bytes()), value.as_deref()]);
        }
    }
    let digest = hasher.digest128();
    [digest as u64, (digest >> 64) as u64]
}

const STRIPES: usize = 256;

/// One lock for each key, near enough, at no cost for each key.
pub(super) struct KeyLocks([Mutex<()>; STRIPES]);

impl Default for KeyLocks {
    fn default() -> Self {
        Self([const { Mutex::new(()) }; STRIPES])
    }
}

impl KeyLocks {
    pub fn lock(&self, key: &Key) -> MutexGuard<'_, ()> {
        self.0[key[0] as usize % STRIPES].lock()
    }

    pub fn lock_all(&self) -> Vec<MutexGuard<'_, ()>> {
        self.0.iter().map(Mutex::lock).collect()
    }
}
