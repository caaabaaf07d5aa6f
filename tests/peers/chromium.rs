//! One tab of a headless Chromium, driven over its debugging pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use enumd_chaos::wait_for;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::WAIT_TIMEOUT;

/// Chromium reads descriptor 3 and writes 4, which a shell can arrange without `unsafe`.
const LAUNCH: &str = r#"exec chromium "$@" 3<&0 4>&1 1>&2 </dev/null"#;
const FLAGS: &str = "--headless --window-size=1100,800 --remote-debugging-pipe --disable-background-networking \
    --disable-component-update --disable-sync --no-first-run --disable-gpu --hide-scrollbars";

pub(crate) struct Tab {
    browser: Child,
    messages: Receiver<Value>,
    last_call_id: u64,
    session: Option<Value>,
    events: Vec<Value>,
    profile: TempDir,
}

impl Tab {
    pub(crate) fn open(url: &str) -> Self {
        let profile = TempDir::new().unwrap();
        let mut browser = Command::new("sh")
            .args(["-c", LAUNCH, "sh"])
            .args(FLAGS.split_whitespace())
            .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .env("HOME", profile.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(fs::File::create(profile.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        let output = BufReader::new(browser.stdout.take().unwrap());
        let (sender, messages) = mpsc::sync_channel(0);
        thread::spawn(move || {
            let mut parsed =
                output.split(0).map_while(|bytes| serde_json::from_slice(&bytes.ok()?).ok());
            parsed.try_for_each(|message| sender.send(message))
        });
        let mut tab =
            Self { browser, messages, last_call_id: 0, session: None, events: Vec::new(), profile };
        let target = tab.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": target["targetId"], "flatten": true});
        tab.session = Some(tab.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Network", "Runtime", "Log"] {
            tab.call(&format!("{domain}.enable"), json!({}));
        }
        tab.call("Page.navigate", json!({"url": url}));
        tab
    }

    /// Calls a method of the DevTools protocol, which must succeed, and returns its result.
    pub(crate) fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.try_call(method, parameters).unwrap_or_else(|error| panic!("{method}: {error}"))
    }

    fn try_call(&mut self, method: &str, parameters: Value) -> Result<Value, Value> {
        self.last_call_id += 1;
        let mut request = json!({"id": self.last_call_id, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        // If the browser has ended, the wait below says so, with its log.
        _ = self.browser.stdin.as_ref().unwrap().write_all(format!("{request}\0").as_bytes());
        loop {
            let mut message = self.messages.recv_timeout(WAIT_TIMEOUT).unwrap_or_else(|error| {
                let log = fs::read_to_string(self.profile.path().join("log")).unwrap();
                panic!("Chromium did not answer {method}: {error}\n{log}")
            });
            match (message["id"] == self.last_call_id, message["error"].take()) {
                (true, Value::Null) => return Ok(message["result"].take()),
                (true, error) => return Err(error),
                (false, _) => self.events.push(message),
            }
        }
    }

    /// The value of a script. It fails if the script throws, or the page is replaced meanwhile.
    pub(crate) fn evaluate(&mut self, script: &str) -> Result<Value, Value> {
        let parameters = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        let mut reply = self.try_call("Runtime.evaluate", parameters)?;
        match reply["exceptionDetails"].take() {
            Value::Null => Ok(reply["result"]["value"].take()),
            exception => Err(exception),
        }
    }

    /// Waits until a script evaluates to true.
    #[track_caller]
    pub(crate) fn until(&mut self, script: &str) {
        let holds = || (self.evaluate(script) == Ok(json!(true))).then_some(());
        if let Err(error) = wait_for(script, WAIT_TIMEOUT, holds) {
            panic!("{error}; the page says {:?}", self.evaluate("document.body.innerText"));
        }
    }

    /// Waits until an element is visible and holds `text`, with any white space as one space.
    #[track_caller]
    pub(crate) fn wait_for_text(&mut self, selector: &str, text: &str) {
        let selector = json!(selector);
        let text = json!(text);
        self.until(&format!(
            r"[...document.querySelectorAll({selector})].some((it) =>
                it.checkVisibility() && it.innerText.replace(/\s+/g, ' ').includes({text}))"
        ));
    }

    /// Replaces the text of the field with this id, and presses Enter.
    pub(crate) fn submit(&mut self, id: &str, text: &str) {
        self.wait_for_text(&format!("#{id}"), "");
        let field = format!("document.getElementById('{id}')");
        self.evaluate(&format!("{field}.focus(); {field}.select()")).unwrap();
        self.call("Input.insertText", json!({"text": text}));
        self.call("Input.dispatchKeyEvent", json!({"type": "char", "key": "Enter", "text": "\r"}));
    }

    /// The parameters of every event of one kind so far.
    pub(crate) fn events(&self, method: &str) -> impl Iterator<Item = &Value> {
        self.events
            .iter()
            .filter(move |event| event["method"] == method)
            .map(|event| &event["params"])
    }

    /// Presses Tab until the focus is on an element that matches `selector`.
    #[track_caller]
    pub(crate) fn tab_to(&mut self, selector: &str) {
        let is_there = format!("document.activeElement.matches({})", json!(selector));
        let reached = (0..100).any(|_| {
            self.press("Tab");
            self.evaluate(&is_there) == Ok(json!(true))
        });
        assert!(reached, "the keyboard does not reach {selector}");
    }

    pub(crate) fn press(&mut self, key: &str) {
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            "Escape" => (27, ""),
            "ArrowUp" => (38, ""),
            "ArrowDown" => (40, ""),
            _ => panic!("add the key code of {key}"),
        };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text}),
            );
        }
    }

    /// Activates a link or a button with the keyboard alone.
    #[track_caller]
    pub(crate) fn activate(&mut self, selector: &str) {
        self.wait_for_text(selector, "");
        self.tab_to(selector);
        self.press("Enter");
    }

    /// Moves to a field with the keyboard, and replaces its text.
    #[track_caller]
    pub(crate) fn fill(&mut self, selector: &str, text: &str) {
        self.tab_to(selector);
        self.call("Input.insertText", json!({"text": text}));
    }

    /// Selects `file` in the file input with this id.
    pub(crate) fn attach(&mut self, id: &str, file: &Path) {
        let field = self.call(
            "Runtime.evaluate",
            json!({"expression": format!("document.getElementById('{id}')")}),
        );
        self.call(
            "DOM.setFileInputFiles",
            json!({"objectId": field["result"]["objectId"], "files": [file]}),
        );
    }

    /// Requires the page to fit a desktop in the light theme, and a phone in the dark one.
    /// A screenshot of each is left in `target/tmp`.
    pub(crate) fn check_layout(&mut self, name: &str) {
        for (width, scheme) in [(1100, "light"), (360, "dark")] {
            let screen =
                json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
            self.call("Emulation.setDeviceMetricsOverride", screen);
            let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
            self.call("Emulation.setEmulatedMedia", features);
            self.until(&format!("document.documentElement.scrollWidth === {width}"));
            self.until("[...document.querySelectorAll('dialog[open]')].every((it) => it.scrollWidth === it.clientWidth)");
            self.screenshot(
                &Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{scheme}.png")),
            );
        }
        self.call("Emulation.clearDeviceMetricsOverride", json!({}));
    }

    fn screenshot(&mut self, file: &Path) {
        let reply = self.call("Page.captureScreenshot", json!({"captureBeyondViewport": true}));
        let bytes = data_encoding::BASE64.decode(reply["data"].as_str().unwrap().as_bytes());
        fs::write(file, bytes.unwrap()).unwrap();
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        // Chromium ends, with its children, when its pipe closes.
        drop(self.browser.stdin.take());
        let ended = || {
            self.messages.try_iter().for_each(drop);
            self.browser.try_wait().ok().flatten()
        };
        if wait_for("Chromium to end", WAIT_TIMEOUT, ended).is_err() {
            _ = self.browser.kill();
        }
    }
}
