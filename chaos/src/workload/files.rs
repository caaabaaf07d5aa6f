//! Uploads, replacements, dated rows and undo, made to overlap. Each trial has numbers of its own.
//!
//! A replacement's file is an export that is taken after its load has opened. If the changes made
//! meanwhile outlive it, as promised, no other client can tell that it happened.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use serde_json::{Value, json};

use super::{WorkloadState, numbers};
use crate::history::{Card, Number, Overlap, OverlapResult, Route};
use crate::{Api, Cluster};

/// A trial is given up if one of its steps takes longer.
const STEP_TIMEOUT: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long the first file's dated rows last.
const ROW_LIFETIME: Duration = Duration::from_millis(700);
/// One trial in this many replaces the database. That trims the logs, from which cards are to catch up too.
const TRIALS_PER_REPLACEMENT: u64 = 4;

pub(super) struct FileClient {
    cards: Vec<(Api, SocketAddr)>,
    token: String,
    trials: u64,
}

impl FileClient {
    pub(super) fn new(cluster: &Cluster) -> Self {
        let of_card = |card| (cluster.api(card).within(STEP_TIMEOUT), cluster.admin(card));
        Self {
            cards: cluster.cards().map(of_card).collect(),
            token: cluster.token().into(),
            trials: 0,
        }
    }

    /// Runs one trial through any card, unless a scenario's own import needs the one load that may be open.
    pub(super) fn run_trial(&mut self, shared: &WorkloadState) {
        shared.is_uploading.store(true, SeqCst);
        if !shared.is_importing.load(SeqCst) {
            let card = rand::random_range(1..=self.cards.len());
            let (api, address) = &self.cards[card - 1];
            let trial = Trial { shared, card, api, address: *address, token: &self.token };
            let first = numbers::IN_FILES + 10 * self.trials;
            self.trials += 1;
            trial
                .run(first, self.trials.is_multiple_of(TRIALS_PER_REPLACEMENT) || self.trials == 1);
        }
        shared.is_uploading.store(false, SeqCst);
    }
}

struct Trial<'a> {
    shared: &'a WorkloadState,
    card: Card,
    api: &'a Api,
    address: SocketAddr,
    token: &'a str,
}

impl Trial<'_> {
    /// Ends at the first step that is not acknowledged.
    fn run(&self, first: Number, replaces: bool) -> Option<()> {
        let [extended, hidden, ported, added] = [0, 1, 2, 3].map(|nth| first + nth);
        let [old_rn, wrong_rn, ported_rn, new_rn] = [(); 4].map(|()| self.shared.unique_route());
        let end = jiff::Timestamp::now() + ROW_LIFETIME;
        let dated =
            format!("number,rn,until\n{extended},{old_rn},{end}\n{hidden},{old_rn},{end}\n");
        self.begin_upload(&format!("upload-{first}"), false)?.finish(&dated)?;
        let wrong_level = self.port(hidden, wrong_rn)?;

        let name = format!("upload-{first}-slowly");
        let upload = self.begin_upload(&name, replaces)?;
        self.wait_for("/api/v1/loads", |loads| loads["items"][0]["description"] == name)?;
        let mut file = if replaces { self.export()? } else { "number,rn\n".into() };
        self.port(ported, ported_rn)?;
        self.wait_for(&format!("/api/v1/pending?target={hidden}"), |page| {
            page["items"] == json!([])
        })?;
        file += &format!("{extended},{old_rn}\n{ported},{new_rn}\n{added},{new_rn}\n");
        upload.finish(&file)?;
        let of_file = if replaces { Overlap::RowOfReplacement } else { Overlap::RowOfUpload };
        self.check(of_file, added, Some(new_rn))?;
        self.check(Overlap::PortDuringUpload, ported, Some(ported_rn))?;
        self.check(Overlap::EndDuringUpload, extended, Some(old_rn))?;

        self.api.request("POST", &format!("/api/v1/undo/{wrong_level}"), "").ok()?.ok().ok()?;
        self.check(Overlap::UndoAfterEnd, hidden, None)
    }

    /// Returns the port's level.
    fn port(&self, number: Number, rn: u64) -> Option<u64> {
        let body = json!({"rn": rn.to_string()}).to_string();
        self.api.request("PUT", &format!("/api/v1/numbers/{number}"), &body).ok()?.json()["level"]
            .as_u64()
    }

    fn wait_for(&self, path: &str, condition: impl Fn(&Value) -> bool) -> Option<()> {
        let deadline = Instant::now() + STEP_TIMEOUT;
        while !condition(&self.api.get(path).ok()?.json()) {
            if Instant::now() > deadline || self.shared.is_stopped() {
                return None;
            }
            thread::sleep(POLL_INTERVAL);
        }
        Some(())
    }

    /// The numbers of `main` and their routing numbers, as a feed.
    fn export(&self) -> Option<String> {
        let export = self.api.get("/api/v1/export?layer=main").ok()?.ok().ok()?.body;
        let header = Vec::from_iter(export.lines().next()?.split(','));
        let [number, rn] =
            ["number", "rn"].map(|name| header.iter().position(|column| *column == name));
        let two_columns = |line: &str| {
            let cell = |position: Option<usize>| line.split(',').nth(position?);
            Some(format!("{},{}\n", cell(number)?, cell(rn)?))
        };
        export.lines().map(two_columns).collect()
    }

    /// Reads a number linearizably, and records its route beside the one that it must have.
    fn check(&self, overlap: Overlap, number: Number, expected: Route) -> Option<()> {
        let recorder = &self.shared.recorder;
        let start = recorder.now();
        let reply = self.api.get(&format!("/api/v1/numbers/{number}")).ok()?;
        let found = match reply.status {
            200 => Some(reply.json()["rn"].as_str()?.parse().ok()?),
            404 => None,
            _ => return None,
        };
        let result = OverlapResult { card: self.card, overlap, number, expected, found };
        recorder.add(|history| &mut history.overlaps, start, result);
        Some(())
    }

    /// Sends the head of an upload, whose file is to follow.
    fn begin_upload(&self, name: &str, replaces: bool) -> Option<Upload> {
        let stream = TcpStream::connect_timeout(&self.address, STEP_TIMEOUT).ok()?;
        stream.set_read_timeout(Some(STEP_TIMEOUT)).ok()?;
        stream.set_write_timeout(Some(STEP_TIMEOUT)).ok()?;
        let mut upload = Upload(stream);
        upload.send(format_args!(
            "POST /api/v1/imports?name={name}&replace={replaces}&force=true&any_length=true HTTP/1.1\r\n\
             authorization: Bearer {}\r\ntransfer-encoding: chunked\r\nconnection: close\r\n\r\n",
            self.token
        ))?;
        Some(upload)
    }
}

struct Upload(TcpStream);

impl Upload {
    fn send(&mut self, text: fmt::Arguments<'_>) -> Option<()> {
        self.0.write_all(text.to_string().as_bytes()).ok()
    }

    /// Sends the file. `None` unless it is acknowledged.
    fn finish(mut self, file: &str) -> Option<()> {
        self.send(format_args!("{:x}\r\n{file}\r\n0\r\n\r\n", file.len()))?;
        let mut reply = String::new();
        self.0.read_to_string(&mut reply).ok()?;
        reply.starts_with("HTTP/1.1 200").then_some(())
    }
}

impl Drop for Upload {
    /// The card abandons an upload whose file is cut off.
    fn drop(&mut self) {
        self.0.shutdown(Shutdown::Both).ok();
    }
}
