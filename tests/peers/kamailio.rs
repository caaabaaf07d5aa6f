//! A real Kamailio that redirects each call to what its enum module finds.
//!
//! It asks the system's resolver, so use it inside [`crate::namespace::isolated`].

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use crate::daemon::Daemon;
use crate::support::WAIT_TIMEOUT;

pub(crate) struct Kamailio {
    address: SocketAddr,
    _daemon: Daemon,
}

impl Kamailio {
    /// `statement` is a call such as `enum_query("e164.arpa.", "+pstn:tel")`, and `parameters` are
    /// the enum module's, such as `("tel_uri_params", ";npdi")`.
    pub(crate) fn start(statement: &str, parameters: &[(&str, &str)]) -> Self {
        let modparam =
            |(name, value): &(&str, &str)| format!("modparam(\"enum\", \"{name}\", \"{value}\")\n");
        let parameters: String = parameters.iter().map(modparam).collect();
        Self::with_script(&format!(
            r#"
use_dns_cache=no
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "enum.so"
{parameters}
request_route {{
    if ({statement}) {{
        sl_send_reply("302", "Moved Temporarily");
    }} else {{
        sl_send_reply("404", "Not Found");
    }}
}}
"#
        ))
    }

    /// `script` is a whole configuration but for `listen`. It must reply to every request.
    pub(crate) fn with_script(script: &str) -> Self {
        let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let core = format!("listen=udp:{address}\nchildren=1\ndisable_tcp=yes\nauto_aliases=no");
        let command = ["kamailio", "-DD", "-E", "-f", "{folder}/cfg", "-Y", "{folder}"];
        let daemon = Daemon::start(&command, &[("cfg", &format!("#!KAMAILIO\n{core}\n{script}"))])
            .wait_until(|_| invite(address, "ready", Duration::from_millis(200)).is_some());
        Self { address, _daemon: daemon }
    }

    /// The code of the first reply to a call.
    pub(crate) fn status(&self, number: &str) -> String {
        let reply = invite(self.address, number, WAIT_TIMEOUT).expect("Kamailio did not reply");
        reply.split(' ').nth(1).unwrap().into()
    }

    /// The contacts for a call from and to `number`, best first and written as `enumd lookup`
    /// writes them: `URI q=0.99`. A number that is not found has none.
    pub(crate) fn contacts(&self, number: &str) -> Vec<String> {
        let reply = invite(self.address, number, WAIT_TIMEOUT).expect("Kamailio did not reply");
        if reply.starts_with("SIP/2.0 404") {
            return Vec::new();
        }
        let header = reply.lines().find_map(|line| line.strip_prefix("Contact: <"));
        let contact = |text: &str| {
            let (uri, q) = text.rsplit_once(">;q=").unwrap_or_else(|| panic!("no q in {reply}"));
            format!("{uri} q={:.2}", q.parse::<f64>().unwrap())
        };
        header
            .unwrap_or_else(|| panic!("no Contact in {reply}"))
            .split(", <")
            .map(contact)
            .collect()
    }
}

/// Sends an INVITE, and returns the first reply, or `None` if none comes in time.
fn invite(kamailio: SocketAddr, user: &str, timeout: Duration) -> Option<String> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(kamailio).unwrap();
    socket.set_read_timeout(Some(timeout)).unwrap();
    let caller = socket.local_addr().unwrap();
    let call = caller.port();
    let request = format!(
        "INVITE sip:{user}@{kamailio} SIP/2.0\r\n\
         Via: SIP/2.0/UDP {caller};branch=z9hG4bK{call}\r\n\
         From: <sip:{user}@{caller}>;tag={call}\r\n\
         To: <sip:{user}@{kamailio}>\r\n\
         Call-ID: {call}\r\n\
         CSeq: 1 INVITE\r\n\
         Max-Forwards: 70\r\n\
         Content-Length: 0\r\n\r\n"
    );
    socket.send(request.as_bytes()).ok()?;
    let mut reply = [0; 8192];
    let length = socket.recv(&mut reply).ok()?;
    Some(String::from_utf8_lossy(&reply[..length]).into_owned())
}
