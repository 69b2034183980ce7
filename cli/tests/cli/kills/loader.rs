//! `oncelog produce` on a growing file, killed in mid-load.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};

use fastrand::Rng;
use serde_json::json;

use super::Ledger;
use crate::harness::{Process, Proxy, oncelog, wait_until};

pub const SOURCE: &str = "file";

/// The thread ends once it is calm and the whole file is loaded, with the number of its lines.
pub fn start(
    folder: &Path,
    proxy: &Arc<Proxy>,
    ledger: &Arc<Ledger>,
    mut rng: Rng,
) -> JoinHandle<u64> {
    let (proxy, ledger) = (proxy.clone(), ledger.clone());
    let mut file = File::create(folder.join("growing.jsonl")).unwrap();
    let mut command = oncelog("produce inputs growing.jsonl --key source --patience 2m");
    command.current_dir(folder).env("ONCELOG_URL", proxy.url());
    thread::spawn(move || {
        let (stored, mut lines) = (&proxy.writes().stored_by_loaders, 0);
        while !ledger.calm.load(SeqCst) {
            for _ in 0..rng.u64(100..200) {
                let line = json!({"source": SOURCE, "n": lines, "padding": "x".repeat(1000)});
                file.write_all(format!("{line}\n").as_bytes()).unwrap();
                lines += 1;
            }
            let fatal = stored.load(SeqCst) + rng.u64(1..12);
            let mut loader = Process::start(&mut command);
            wait_until("the loader writes", || stored.load(SeqCst) >= fatal || loader.has_ended());
            if loader.has_ended() {
                loader.finish().ok();
            } else if !loader.stderr().contains("added") {
                ledger.loader_kills.fetch_add(1, SeqCst);
            }
        }
        Process::start(&mut command).finish().ok();
        lines
    })
}
