//! The Debian package, unpacked outside the checkout.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::chromium::Tab;
use crate::daemon::Daemon;
use crate::namespace::{isolated, succeed};
use crate::support::CommandResult;

/// Packages the binary under test, and leaves the package in `folder`.
pub(crate) fn build(folder: &Path) -> PathBuf {
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/config/debian/build"));
    succeed(build.arg(env!("CARGO_BIN_EXE_enumd")).arg(folder)).lines().next().unwrap().into()
}

fn assert_has_licence_notices(notices: &str) {
    let section = |title: &str| {
        let found = notices.split("\n======== ").find(|section| section.starts_with(title));
        found.unwrap_or_else(|| panic!("the package has no notice for {title}"))
    };
    let mut tree = Command::new(env!("CARGO"));
    tree.args(
        "tree --frozen --package enumd --edges normal,no-proc-macro --prefix none".split(' '),
    );
    let linked = CommandResult::of(tree.current_dir(env!("CARGO_MANIFEST_DIR"))).ok();
    for line in linked.lines().filter(|line| !line.starts_with("enumd")) {
        let name_and_version = line.trim_end_matches(" (*)");
        assert!(
            section(&format!("{name_and_version}\n")).contains("\n-------- "),
            "no text for {line}"
        );
    }
    for (title, words) in [
        ("tokio v", "Permission is hereby granted"),
        ("imbl v", "Mozilla Public License"),
        ("ring v", "third_party/fiat/LICENSE"),
        // These two ship no licence file.
        ("openraft v", "Databend Authors"),
        ("include_dir v", "Permission is hereby granted"),
        ("The Rust standard library", "TERMS AND CONDITIONS FOR USE"),
        ("libphonenumber", "The Libphonenumber Authors"),
        ("The IANA Time Zone Database", "public domain"),
    ] {
        assert!(section(title).contains(words), "the notice for {title} lacks {words:?}");
    }
}

#[test]
#[ignore = "needs chromium, dpkg-dev, man, systemd-analyze and unshare"]
fn the_package_works_outside_the_checkout() {
    isolated(|| {
        let root = TempDir::new().unwrap();
        let package = build(root.path());
        succeed(
            Command::new("dpkg-deb").arg("--raw-extract").arg(package).arg(root.path().join("x")),
        );
        let path = format!("{}/x/usr/bin:/usr/bin:/bin", root.path().display());
        let shell = |script: &str| {
            let mut bash = Command::new("bash");
            bash.env_clear().env("PATH", &path).current_dir(root.path().join("x"));
            succeed(bash.args(["-ec", script]))
        };

        assert_eq!(shell("cat DEBIAN/conffiles"), "/etc/enumd/enumd.toml\n");
        assert!(shell("enumd check etc/enumd/enumd.toml").contains("are valid"));
        assert!(shell("man -l usr/share/man/man1/enumd.1.gz").contains("ENUMD NUMBERS IMPORT"));
        assert_has_licence_notices(&shell("cat usr/share/doc/enumd/copyright"));
        let complete = ". usr/share/bash-completion/completions/enumd
            COMP_WORDS=(enumd bac) COMP_CWORD=1; _enumd enumd bac enumd; echo \"${COMPREPLY[@]}\"";
        assert_eq!(shell(complete), "backup\n");

        shell(r#"sed -i "s|=/usr/bin/|=$PWD/usr/bin/|" lib/systemd/system/*.service"#);
        for unit in ["enumd", "enumd-balance", "enumd-follow@daily", "enumd-backup"] {
            let analyze = "SYSTEMD_UNIT_PATH=$PWD/lib/systemd/system: systemd-analyze";
            assert_eq!(
                shell(&format!("{analyze} verify --man=no {unit}.service enumd-backup.timer")),
                ""
            );
            shell(&format!(
                "{analyze} security --offline=yes --threshold=20 lib/systemd/system/{unit}.service"
            ));
        }

        let program = format!("{}/x/usr/bin/enumd", root.path().display());
        let demo = Daemon::start(&[&program, "demo"], &[])
            .wait_until(|demo| demo.log().contains("Ctrl-C"));
        let found = shell("enumd lookup +12025550150 --server 127.0.0.1:5300");
        assert!(found.starts_with("sip:+12025550150@sip."), "{found}");
        drop(demo);
        assert!(
            shell("enumd chaos leader-kill --report chaos.html").starts_with("PASS leader-kill")
        );

        let mut report = Tab::open(&format!("file://{}/x/chaos.html", root.path().display()));
        report.wait_for_text(
            "p",
            concat!("Release ", env!("CARGO_PKG_VERSION"), ". The run began at 2"),
        );
        report.wait_for_text("ol", "kill card 110");
        report.check_layout("chaos-report");
    });
}
