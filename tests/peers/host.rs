//! A simulated host: network, process and mount namespaces, with an address on a bridge.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;

use tempfile::TempDir;

use crate::namespace::succeed;

/// Process 1 of a host. What is written to the system's folders stays in the host's memory, and
/// all its processes are killed when its input closes.
const BOOT: &str = r#"
    mount -t tmpfs run /run
    install -D "$1" /run/systemctl
    for top in etc usr var; do
        mkdir -p /run/$top/upper /run/$top/work
        mount -t overlay $top -o lowerdir=/$top,upperdir=/run/$top/upper,workdir=/run/$top/work /$top
    done
    install /run/systemctl /usr/local/sbin/
    rm -f /var/lib/man-db/auto-update
    echo up
    read -r
"#;

pub(crate) struct Host {
    pub(crate) address: String,
    init: Child,
    /// Where its commands start. All hosts share it, which stands in for copying files to them.
    home: PathBuf,
    folder: TempDir,
}

/// Makes the hosts' network, with this test at 192.0.2.1. Call it inside a namespace only.
pub(crate) fn create_bridge() {
    let script = "ip link add lan up type bridge; ip address add 192.0.2.1/24 dev lan";
    succeed(Command::new("sh").args(["-ec", script]));
}

impl Host {
    pub(crate) fn boot(number: u8, home: &Path) -> Self {
        let mut boot = Command::new("unshare")
            .args(["--net", "--mount", "--pid", "--kill-child", "--mount-proc"])
            .args(["bash", "-ec", BOOT, "boot"])
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/systemctl"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let first_line = BufReader::new(boot.stdout.take().unwrap()).lines().next();
        assert_eq!(first_line.and_then(Result::ok).as_deref(), Some("up"), "the host did not boot");
        let pid = boot.id();
        let address = format!("192.0.2.{number}");
        let add_veth = format!("link add to{number} up master lan type veth peer eth0 netns {pid}");
        succeed(Command::new("ip").args(add_veth.split(' ')));
        let host = Self { address, init: boot, home: home.into(), folder: TempDir::new().unwrap() };
        host.run(&format!("ip address add {}/24 dev eth0", host.address));
        host.run("ip link set lo up; ip link set eth0 up");
        host.record_notifications();
        host
    }

    /// Copies what the host's services send to the `sd_notify` socket into a file, which the stand-in `systemctl` reads.
    fn record_notifications(&self) {
        let path = self.folder.path().join("notices");
        let socket = UnixDatagram::bind(path.with_extension("socket")).unwrap();
        for (open, mode) in [(self.folder.path(), 0o711), (&path.with_extension("socket"), 0o666)] {
            fs::set_permissions(open, Permissions::from_mode(mode)).unwrap();
        }
        let mut notices = File::options().create(true).append(true).open(path).unwrap();
        thread::spawn(move || {
            let mut notice = [0; 256];
            while let Ok(length) = socket.recv(&mut notice) {
                notices.write_all(&notice[..length]).unwrap();
            }
        });
    }

    /// Runs `script` in a root login shell on this host. Any failing command fails the test.
    pub(crate) fn run(&self, script: &str) -> String {
        let namespaces = format!("/proc/{}/ns", self.init.id());
        succeed(
            Command::new("nsenter")
                .args([format!("--net={namespaces}/net"), format!("--mount={namespaces}/mnt")])
                .arg(format!("--pid={namespaces}/pid_for_children"))
                .args(["/bin/bash", "--noprofile", "-c"])
                .arg(format!(". /etc/profile; set -e; cd \"$HOME\"\n{script}"))
                .env_clear()
                .env("HOME", &self.home)
                .env("NOTICES", self.folder.path().join("notices"))
                .env("JOURNAL", self.folder.path().join("journal")),
        )
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if thread::panicking() {
            let journal = fs::read_to_string(self.folder.path().join("journal"));
            eprintln!("the card at {}:\n{}", self.address, journal.unwrap_or_default());
        }
        // Waiting closes its input first.
        let _ = self.init.wait();
    }
}
