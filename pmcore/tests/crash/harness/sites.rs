//! Tests the tests: without any one flush or sync, a check must fail.

use std::path::Path;

use oncelog_pmcore::sim::{Site, flush_sites_of, without_flush};

use super::Verdict;
use super::seeds::catching;

/// Takes out, in turn, each flush or sync that `check` reaches in a file whose path contains one of
/// `paths`. Then `check` must fail for one of the seeds below `seeds`, unless the comment just above
/// that line has `// Redundant: <reason>`. Sites are those that the first `seeds / 4 + 1` reach.
pub fn assert_flushes_needed(paths: &[&str], seeds: u64, check: impl Fn(u64) -> Verdict) {
    let mut sites = flush_sites_of(|| {
        for seed in 0..seeds / 4 + 1 {
            check(seed).unwrap_or_else(|it| panic!("seed {seed} fails as it is: {}", it.0));
        }
    });
    for path in paths {
        assert!(sites.iter().any(|site| site.file().contains(path)), "no flush in {path} ran");
    }
    sites.retain(|site| paths.iter().any(|path| site.file().contains(path)));
    let missed =
        |site| (0..seeds).all(|seed| without_flush(site, || catching(|| check(seed))).is_ok());
    sites.retain(|site| !is_excused(site) && missed(site));
    let sites: Vec<String> = sites.iter().map(ToString::to_string).collect();
    assert!(sites.is_empty(), "no check fails without the flush or sync at {sites:#?}");
}

fn is_excused(site: Site) -> bool {
    // The compiler's path begins at the workspace or at the package.
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let source =
        package.ancestors().find_map(|at| std::fs::read_to_string(at.join(site.file())).ok());
    let source = source.unwrap_or_else(|| panic!("cannot read {}", site.file()));
    let above: Vec<&str> = source.lines().take(site.line() as usize - 1).map(str::trim).collect();
    let mut comment = above.iter().rev().take_while(|line| line.starts_with("//"));
    comment.any(|line| line.starts_with("// Redundant: "))
}
