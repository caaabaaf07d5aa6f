//! A private network namespace for a test, for peers that need port 53 and the system's resolver.

use std::process::Command;
use std::{env, fs, thread};

use crate::support::CommandResult;

/// Set for the test's second run, inside the namespace. It names the file to mount as `/etc/resolv.conf`.
const INSIDE: &str = "ENUMD_TEST_IN_NAMESPACE";

/// Runs `body` where loopback is the only network, every port is free, and `/etc/resolv.conf` names
/// 127.0.0.1. It runs the calling test again under `unshare`, so `body` must be the whole test.
pub(crate) fn isolated(body: impl FnOnce()) {
    if let Some(resolv_conf) = env::var_os(INSIDE) {
        succeed(Command::new("ip").args(["link", "set", "lo", "up"]));
        succeed(Command::new("mount").arg("--bind").arg(resolv_conf).arg("/etc/resolv.conf"));
        return body();
    }
    let resolv_conf = tempfile::NamedTempFile::new().unwrap();
    fs::write(&resolv_conf, "nameserver 127.0.0.1\n").unwrap();
    // Debian keeps `ip` and the daemons where only root's path looks.
    let path = format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap_or_default());
    let test = thread::current().name().expect("a test's thread bears its name").to_string();
    let report = succeed(
        Command::new("unshare")
            .args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user"))
            .args(["--net", "--mount", "--"])
            .arg(env::current_exe().unwrap())
            .args([&test, "--exact", "--include-ignored", "--show-output"])
            .env(INSIDE, resolv_conf.path())
            .env("PATH", path),
    );
    assert!(report.contains(" 1 passed;"), "{test} did not run in the namespace:\n{report}");
    print!("{report}");
}

/// Runs a command that must succeed, and returns its standard output and error together.
pub(crate) fn succeed(command: &mut Command) -> String {
    let CommandResult { status, out, err } = CommandResult::of(command);
    assert_eq!(status, 0, "{command:?} failed:\n{out}{err}");
    out + &err
}
