//! The build of enumd that the benchmarks compare with: the last release, unless `ENUMD_BASELINE` names another.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::table;

/// The commit of release 1.1.
const LAST_RELEASE: &str = "356e057";
pub(crate) const VARIABLE: &str = "ENUMD_BASELINE";

/// The baseline's binary. The last release is built from the repository's history on first use.
pub(crate) fn program() -> Result<PathBuf> {
    if let Some(given) = env::var_os(VARIABLE) {
        return Ok(given.into());
    }
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("release-{LAST_RELEASE}"));
    if !root.join("bin/enumd").exists() {
        let mut install = Command::new(env!("CARGO"));
        install.args(["install", "--locked", "--rev", LAST_RELEASE, "enumd", "--root"]).arg(&root);
        install.args(["--git", concat!("file://", env!("CARGO_MANIFEST_DIR"))]);
        ensure!(
            install.status()?.success(),
            "cannot build the last release; name a build in {VARIABLE}"
        );
    }
    Ok(root.join("bin/enumd"))
}

/// One value for the baseline, and one for this build.
#[derive(Default)]
pub(crate) struct PerRelease<T> {
    pub baseline: T,
    pub current: T,
}

impl<T> PerRelease<T> {
    pub(crate) fn both(&self) -> [&T; 2] {
        [&self.baseline, &self.current]
    }

    pub(crate) fn both_mut(&mut self) -> [&mut T; 2] {
        [&mut self.baseline, &mut self.current]
    }

    pub(crate) fn map<U>(&self, convert: impl Fn(&T) -> U) -> PerRelease<U> {
        PerRelease { baseline: convert(&self.baseline), current: convert(&self.current) }
    }
}

impl PerRelease<Vec<f64>> {
    pub(crate) fn median(&self) -> PerRelease<f64> {
        self.map(|values| table::median(values.iter().copied()))
    }
}

/// Prints a table with a row for each figure: both values, and their ratio.
pub(crate) fn print<const N: usize>(title: &str, figures: [(&str, PerRelease<f64>); N]) {
    let rows = figures.map(|(name, PerRelease { baseline, current })| {
        format!("{name} | {baseline:.3} | {current:.3} | {:.2}", current / baseline)
    });
    table::print(&format!("{title} | Baseline | This build | Ratio"), rows);
}
