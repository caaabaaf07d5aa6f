//! Who may do what, the stated limits, and the shape of the admin API, on real cards.

mod api;
mod limits;
mod peers;
mod tokens;

use std::io::{ErrorKind, Read};
use std::net::{SocketAddr, TcpStream};
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use enumd_chaos::{Cluster, Process, Reply, wait_for};
use tempfile::TempDir;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const NUMBER: &str = "/api/v1/numbers/12025550101";
const PORTED: &str = r#"{"rn": "12025550190"}"#;

/// A cluster, and the folder that it and the test keep their files in.
struct System(Cluster, TempDir);

impl System {
    fn of(cards: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let program = Path::new(env!("CARGO_BIN_EXE_enumd"));
        let mut system = Self(Cluster::new(program, folder.path()).unwrap(), folder);
        for _ in 0..cards {
            system.add().unwrap();
            system.settle().unwrap();
        }
        system
    }

    fn file(&self, name: &str) -> PathBuf {
        self.1.path().join(name)
    }

    /// `enumd serve` at card `k`'s addresses, with a data folder that is not that card's.
    fn outsider(&self, k: usize) -> Command {
        let mut command = self.command(k);
        command.args(["serve", "--workers=1", "--data"]).arg(self.file(&format!("outsider-{k}")));
        command.arg(format!("--dns={}", self.dns(k))).arg(format!("--peer={}", self.peer(k)));
        command.arg(format!("--admin={}", self.admin(k)));
        command
    }

    /// Starts `command`, and returns once it has printed `words`.
    fn start_until(&self, command: Command, words: &str) -> Process {
        let log = self.file(&format!("{:x}.log", rand::random::<u64>()));
        let process = Process::spawn(command, &log).unwrap();
        wait_for(words, WAIT_TIMEOUT, || process.log().contains(words).then_some(()))
            .unwrap_or_else(|error| panic!("{error} in:\n{}", process.log()));
        process
    }
}

impl Deref for System {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.0
    }
}

impl DerefMut for System {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.0
    }
}

/// Requires the command to end with `status`, having printed `words`.
#[track_caller]
fn assert_ends(command: &mut Command, status: i32, words: &str) {
    let output = command.output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.code() == Some(status) && printed.contains(words), "{printed}");
}

/// Requires the one shape of an error, with this status and code, and a message that has `words`.
#[track_caller]
fn assert_problem(reply: &Reply, status: u16, code: &str, words: &str) {
    let json = reply.json();
    let message = json["error"].as_str().unwrap_or_default();
    assert_eq!(json, serde_json::json!({"error": message, "code": code}), "{reply:?}");
    assert!(reply.status == status && message.contains(words), "{reply:?}");
}

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream
}

/// All that the card sends before it closes the connection, as it must.
#[track_caller]
fn last_words(mut stream: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    let end = stream.read_to_end(&mut bytes).err().map(|error| error.kind());
    assert_ne!(end, Some(ErrorKind::WouldBlock), "the connection was left open");
    bytes
}
