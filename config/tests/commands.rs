//! The command language, with every example of EAGLE's guide.

use enumd_config::commands::{COMMANDS, Liveness, Output, Rejection, Script};
use enumd_config::tables::{MAX_ACL_ENTRIES, Naptr, Profile, Tables};
use enumd_config::{Location, ProfileName};
use proptest::prelude::*;

#[derive(Default)]
struct System {
    tables: Tables,
    liveness: Liveness,
}

impl System {
    fn with(script: &str) -> Self {
        let mut system = Self::default();
        system.ok(script);
        system
    }

    fn run(&mut self, script: &str) -> Result<String, Rejection> {
        let outcome = Script::parse(script)?.run(&self.tables, &self.liveness)?;
        self.tables = outcome.tables;
        let text = |output| match output {
            Output::Text(text) => text,
            Output::Request(request) => format!("{request:?}"),
        };
        Ok(outcome.outputs.into_iter().map(text).collect())
    }

    /// What the script prints, with single spaces.
    #[track_caller]
    fn ok(&mut self, script: &str) -> String {
        self.run(script).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn refuses(&mut self, script: &str, words: &str) {
        let message = self.run(script).unwrap_err().to_string();
        assert!(message.starts_with("Cmd Rej: line ") && message.contains(words), "{message}");
    }
}

const PROFILES: &str = "
    ent-enum-prof:prn=ns1:rtype=ns:rpdomain=ns1.example.com
    ent-enum-prof:prn=ns2:rtype=ns:rpdomain=ns2.example.com
    ent-enum-prof:prn=alias1:rtype=cname:rpdomain=a1.example.com
    ent-enum-prof:prn=alias2:rtype=cname:rpdomain=a2.example.com
    ent-enum-prof:prn=tel
    ent-enum-prof:prn=sip:sparm=sip:rrdomain=sip.example.com:pref=yes
";

#[test]
fn the_guides_profile_commands_work() {
    let mut system = System::with(
        "ent-enum-prof:prn=prof1:rtype=naptr:sparm=pstntel
         ent-enum-prof:prn=pr3:rtype=ns:rpdomain=gw100.example.com
         ent-enum-prof:prn=prof3:rtype=naptr:sparm=pstnsip:rrdomain=def.example.com:prefix=60011
         chg-enum-prof:prn=prof1:rrdomain=gw4.example.com
         chg-enum-prof:prn=pr3:rpdomain=def.example.com
         chg-enum-prof:prn=prof3:prefix=6002",
    );
    assert!(
        system
            .ok("rtrv-enum-prof:prn=prof1")
            .contains("PREFIX prof1 naptr no pstntel gw4.example.com - - ENUMPROF")
    );
    assert!(system.ok("rtrv-enum-prof").contains("pr3 ns no - - def.example.com -"));
    assert!(!system.ok("rtrv-enum-prof:rtype=naptr").contains("pr3"));
    assert!(system.ok("rtrv-enum-prof:prefix=6002").contains("PREFIX prof3 "));
    assert!(system.ok("rtrv-enum-prof:prefix=6001").contains("PREFIX ENUMPROF"));
    assert!(
        system
            .ok("dlt-enum-prof:prn=prof1\ndlt-enum-prof:prn=pr3\nrtrv-enum-prof")
            .contains("has 2 of 65536")
    );
}

#[test]
fn the_guides_selection_commands_work() {
    let mut system = System::with(PROFILES);
    system.ok("ent-enum-profsel:entityid=1234:prn1=ns1:prn2=alias1
               ent-enum-profsel:sdn=9194841000:edn=9194841999:prn1=ns1,prn2=alias1
               chg-enum-profsel:entityid=1234:prn2=alias2
               chg-enum-profsel:sdn=9194841000:prn1=ns2
               chg-enum-profsel:edn=9194841999:prn2=none:prn4=tel");
    assert!(system.ok("rtrv-enum-profsel:entityid=1234").ends_with("1234 ns1 alias2 - -"));
    for key in ["sdn=9194841000", "edn=9194841999"] {
        assert!(
            system
                .ok(&format!("rtrv-enum-profsel:{key}"))
                .ends_with("9194841000 9194841999 ns2 - - tel")
        );
        let mut copy = System { tables: system.tables.clone(), ..System::default() };
        copy.ok(&format!("dlt-enum-profsel:{key}\ndlt-enum-profsel:entityid=1234"));
        assert!(copy.tables.blocks.is_empty() && copy.tables.entities.is_empty());
    }
}

#[test]
fn the_guides_slips_are_refused_with_the_remedy() {
    let mut system = System::with(PROFILES);
    system.refuses(
        "ent-enum-profsel:sdn=9194841000:edn=914841999:prn1=ns1",
        "edn=914841999: it must have as many digits as sdn, 10, and has 9",
    );
    system.refuses("chg-enumopts:cngrcode=6", "cngrcode=6: it must be 5, or 11 to 15");
    system.refuses(
        "ent-enum-prof:prn=p:sparm=pstnsip:rdomain=a.example",
        "did you mean rrdomain or rpdomain?",
    );
    system.refuses("rtrv-enum-profsel:entiyid=1234", "did you mean entityid?");
    system.refuses("chg-enumopts:conglvl1=50:congrlvl2=85", "did you mean conglvl2?");
    system.refuses("ent-enum-profsel:entityid=1234:prn1=tel", "prn1=tel: prn1 holds an ns profile");
    system.refuses("chg-enumopts:conglvl2=10", "conglvl2 must exceed conglvl1");
    system.refuses(
        "\n\nent-enum-porf:prn=a",
        "line 3: ent-enum-porf: no such command; did you mean ent-enum-prof?",
    );
}

#[test]
fn case_spaces_commas_and_comments_do_not_matter() {
    let mut system = System::with(
        "# options\n\n CHG-ENUMOPTS : CONGLVL1=50, conglvl2=85:cngntfy=YES:cngrcode= 11 # it's busy",
    );
    let shown = system.ok("chg-enumopts:maxdndigs=12:incprefix=yes\nrtrv-enumopts");
    assert!(
        shown.starts_with("MAXDNDIGS = 12 CONGLVL1 = 50 CONGLVL2 = 85 CNGNTFY = yes CNGRCODE = 11"),
        "{shown}"
    );
    system.refuses("chg-enumopts:ttl=1:ttl=2", "ttl: it is given twice");
    system.refuses("chg-enumopts", "at least one parameter");
    system.refuses("ent-enum-acl:ipaddr6=2001:db8::1", "in quotes");
}

#[test]
fn profiles_keep_their_constraints() {
    let mut system = System::with(PROFILES);
    system.refuses("ent-enum-prof:prn=tel", "exists already");
    system.refuses("ent-enum-prof:prn=abcdefghijk", "up to 9 more");
    system.refuses("ent-enum-prof:prn=1a", "is a letter");
    system.refuses("ent-enum-prof:prn=p:sparm=pstnsip", "rrdomain: sparm=pstnsip needs it");
    system.refuses("chg-enum-prof:prn=sip:rrdomain=none", "sparm=sip needs it");
    system.refuses("ent-enum-prof:prn=p:rtype=cname", "rpdomain: rtype=cname needs it");
    system.refuses("ent-enum-prof:prn=p:rtype=ns:rpdomain=a:pref=yes", "only a naptr profile");
    system.refuses("ent-enum-prof:prn=p:prefix=123456", "1 to 5 hex digits");
    system.refuses("chg-enum-prof:prn=tel:rtype=ns:rpdomain=a", "only the default profile");
    system.refuses(
        "ent-enum-profsel:entityid=7:prn3=tel\ndlt-enum-prof:prn=tel",
        "in use by entity 7",
    );
}

#[test]
fn the_default_profile_has_its_own_rules() {
    let mut system =
        System::with("chg-enum-prof:prn=default:sparm=pstnsip:rrdomain=a:pref=yes:prefix=1");
    system.refuses("dlt-enum-prof:prn=default", "cannot be deleted");
    system.refuses("chg-enum-prof:prn=default:rtype=cname:rpdomain=a", "must be naptr or ns");
    system.refuses("chg-enum-prof:prn=default:rtype=ns", "rpdomain");
    system.refuses(
        "ent-enum-profsel:entityid=7:prn3=default\nchg-enum-prof:prn=default:rtype=ns:rpdomain=a",
        "entity 7",
    );
    system.ok("chg-enum-prof:prn=default:rtype=ns:rpdomain=ns.example");
    system.refuses("chg-enum-prof:prn=default:rtype=naptr:sparm=sip:rrdomain=a", "must be pstntel");
    system.ok("chg-enum-prof:prn=default:rtype=naptr");
    assert_eq!(
        system.tables.profiles[&ProfileName::default_profile()],
        Profile::Naptr(Naptr::default())
    );
}

#[test]
fn selections_keep_their_constraints() {
    let mut system =
        System::with(&format!("{PROFILES}ent-enum-profsel:sdn=12300:edn=123ff:prn3=tel"));
    system.refuses("ent-enum-profsel:sdn=123a0:edn=12400:prn3=tel", "overlaps 12300 to 123ff");
    system.refuses("ent-enum-profsel:sdn=12000:edn=13000:prn3=tel", "overlaps 12300 to 123ff");
    system.refuses("ent-enum-profsel:sdn=22222:edn=22222:prn3=tel", "greater than sdn");
    system.refuses("ent-enum-profsel:sdn=1000:edn=2000:prn3=tel", "5 to 15");
    system.refuses("ent-enum-profsel:entityid=1", "at least one of prn1");
    system.refuses("chg-enum-profsel:sdn=12300:prn3=none", "at least one of prn1");
    system.refuses("ent-enum-profsel:entityid=1:prn3=tell", "did you mean tel?");
    system.refuses("dlt-enum-profsel:sdn=12301", "the block there is 12300 to 123ff");
    system.ok(
        "ent-enum-profsel:sdn=123000:edn=123999:prn3=tel
               ent-enum-profsel:entityid=010000:prn3=tel\nent-enum-profsel:entityid=10000:prn3=sip",
    );
    assert_eq!((system.tables.blocks.len(), system.tables.entities.len()), (2, 2));
}

#[test]
fn acl_entries_cannot_overlap_or_pass_the_limit() {
    let mut system = System::with(
        "ent-enum-acl:ipaddr=10.250.8.120\nent-enum-acl:ipaddr=10.240.*.*\nent-enum-acl:ipaddr6=\"2001:db8::*\"",
    );
    assert!(
        system.ok("rtrv-enum-acl").starts_with("IPADDR 10.240.*.* 10.250.8.120 2001:db8::/112")
    );
    system.refuses("ent-enum-acl:ipaddr=10.240.3.4", "has 10.240.*.* already");
    system.refuses("ent-enum-acl:ipaddr=10.248.0.0/14", "has 10.250.8.120 already");
    system.refuses("dlt-enum-acl:ipaddr=10.248.6.66", "no such entry");
    assert!(
        system
            .ok("rtrv-enum-acl:ipaddr=10.250.8.120\ndlt-enum-acl:ipaddr=10.250.8.120")
            .starts_with("IPADDR 10.250.8.120")
    );
    let many: String = (0..MAX_ACL_ENTRIES)
        .map(|n| format!("ent-enum-acl:ipaddr=11.{}.{}.*\n", n / 256, n % 256))
        .collect();
    system.refuses(&many, "line 4095: ent-enum-acl: ENUMACL is full at 4096 rows");
}

#[test]
fn rncontext_needs_a_country_code() {
    let mut system = System::default();
    system.refuses("chg-enumopts:rncontext=yes", "chg-stpopts");
    assert_eq!(
        system.ok("chg-stpopts:defcc=44\nchg-enumopts:rncontext=yes\nrtrv-stpopts"),
        "DEFCC = 44"
    );
    system.refuses("chg-stpopts:defcc=none", "rncontext=no");
    system.refuses("chg-stpopts:defcc=4444", "1 to 3 digits");
}

#[test]
fn cards_keep_their_constraints() {
    let sixteen: String =
        Location::usual().take(16).map(|card| format!("ent-card:loc={card}\n")).collect();
    let mut system = System::with(&sixteen);
    system.refuses("ent-card:loc=2101", "its 16 cards");
    system.liveness.running = Location::usual().take(2).collect();
    system.liveness.serving = system.liveness.running.clone();
    system.refuses("dlt-card:loc=1101", "first give inh-card:loc=1101");
    system.refuses(
        "inh-card:loc=1101\ninh-card:loc=1102",
        "line 2: inh-card: loc=1102: this is the last card in service",
    );
    system.ok("ent-ip-conn:cname=c1:loc=1101:lhost=0.0.0.0:lport=53");
    system.refuses(
        "ent-ip-conn:cname=c2:loc=1101:lhost=127.0.0.1:lport=53",
        "connection c1 of the same card",
    );
    system.refuses("ent-ip-conn:cname=c2:loc=1101:lhost=127.0.0.1:lport=80", "53, or 1024");
    system.refuses("ent-ip-conn:cname=c2:lhost=127.0.0.1:lport=5300", "give loc");
    system
        .ok("inh-card:loc=1101\ninh-card:loc=1102:force=yes\ndlt-card:loc=1101\ndlt-card:loc=1103");
    assert!(system.tables.cards.len() == 14 && system.tables.connections.is_empty());
}

#[test]
fn commands_for_hardware_are_skipped_with_a_notice() {
    let mut system = System::default();
    assert!(
        system
            .ok("ent-serial-num:serial=nt00001659:lock=yes")
            .starts_with("Notice: ent-serial-num is skipped")
    );
    assert!(system.ok("netstat -a").contains("use `ss -uan`"));
    assert!(system.ok("help ent-enum-suffix").ends_with("ent-enum-suffix:domain=DOMAIN[:cc=CC]"));
    assert_eq!(system.tables, Tables::default());
}

#[test]
fn every_command_that_the_guide_names_works_or_is_skipped() {
    const NAMED: &str = "act-ftp-trans act-gpl act-ip-lnk alw-card aud-data chg-enum-prof chg-enum-profsel
        chg-enumopts chg-gpl chg-ip-card chg-ip-conn chg-ip-lnk chg-mtc-measopts chg-thm-alm chg-upgrade-config
        copy-fta copy-gpl copy-tbl dact-ip-lnk disp-disk-stats disp-tbl dlt-enum-acl dlt-enum-prof dlt-enum-profsel
        dlt-ip-conn ent-card ent-enum-acl ent-enum-prof ent-enum-profsel ent-ip-conn ent-ip-host ent-serial-num
        inh-card init-card init-network init-sys rept-ftp-meas rept-stat-alm rept-stat-card rept-stat-db
        rept-stat-enum rept-stat-gpl rept-stat-mps rept-stat-rtdb rept-stat-trbl rmv-card rst-card rtrv-enum-acl
        rtrv-enum-prof rtrv-enum-profsel rtrv-enumopts rtrv-gpl rtrv-ip-lnk rtrv-mtc-measopts rtrv-stp set-tbl
        arp connmgr cpum ee msucount netstat nslookup ping sysstat traceroute";
    NAMED.split_whitespace().for_each(|name| _ = System::default().ok(&format!("help {name}")));
    let mut system = System::with(
        "ent-card:loc=1101\nent-card:loc=1105:type=dsm:appl=enum64:data=epap
         chg-ip-lnk:port=a:submask=255.255.255.0:mcast=yes:ipaddr=192.0.2.1:loc=1101:duplex=full:speed=100
         chg-ip-lnk:port=b:ipaddr=192.0.2.2:loc=1101\nchg-ip-lnk:port=a:ipaddr=192.0.2.3:loc=1105",
    );
    assert_eq!(system.ok("rtrv-ip-lnk:loc=1105"), "LOC PORT IPADDR 1105 a 192.0.2.3");
    assert_eq!(system.ok("rtrv-ip-lnk:loc=1101:port=b"), "LOC PORT IPADDR 1101 b 192.0.2.2");
    assert!(system.ok("rept-ftp-meas:enttype=enum:type=mtcd:period=last").contains("LastDay"));
}

#[test]
fn a_dump_replays_to_the_same_tables() {
    let mut system = System::with(&format!(
        "{PROFILES}chg-stpopts:defcc=1\nchg-enumopts:rncontext=yes:conglvl1=90:conglvl2=95:dialect=standard
         chg-enum-prof:prn=default:rtype=ns:rpdomain=ns.example\nchg-enum-prof:prn=sip:prefix=0a:rpdomain=r.example
         ent-enum-profsel:entityid=010:prn1=default:prn4=sip\nent-enum-profsel:sdn=12300:edn=123ff:prn2=alias1
         ent-enum-acl:ipaddr=10.8.0.0/14\nent-enum-acl:ipaddr6='::1'\nchg-mtc-measopts:mtcdenum=on
         ent-enum-suffix:domain=e164enum.net\ndlt-enum-suffix:domain=e164.arpa\nchg-thm-alm:thermallvl1=60
         ent-card:loc=1105\ninh-card:loc=1105\nchg-ip-lnk:loc=1105:port=b:ipaddr=127.0.0.5
         ent-ip-host:host=card.example:ipaddr=127.000.000.005\nent-ip-conn:cname=c1:lhost=card.example:lport=53
         ent-ip-conn:cname=c2:loc=1105:lhost='::1':lport=5300:open=yes
         ent-enum-suffix:domain=e164.arpa:cc=44\nent-enum-suffix:domain=2.i.1.example\nchg-enumopts:notfound=none
         ent-enum-prof:prn=off:rtype=ns:rpdomain=none.\nchg-enum-prof:prn=sip:rrdomain=none.
         chg-enum-prof:prn=tel:preference=7:service=E2U+PSTN\nchg-enum-profsel:entityid=010:prn10=tel"
    ));
    assert_eq!(System::with(&system.run("rtrv-tables:cards=yes").unwrap()).tables, system.tables);
    assert_eq!(
        System::with(&system.run("rtrv-tables").unwrap()).tables,
        system.tables.service_tables()
    );
    let mut from_rows = Tables::empty();
    system.tables.rows().into_iter().for_each(|row| from_rows.apply(row));
    assert_eq!(from_rows, system.tables);
}

/// Commands with their own parameters, and values that are often right.
fn plausible_command() -> impl Strategy<Value = String> {
    let value = prop_oneof![
        4 => prop::sample::select(&["tel", "ns1", "default", "none", "yes", "ns", "naptr", "sip", "1101", "12300", "12399", "53", "10.1.*.*", "127.0.0.1", "a", "44", "E2U+Sip", "'sip:{dn}#;X'", r#""!'(.)!tel:\1!""#][..]).prop_map(String::from),
        1 => "\\PC{0,20}",
    ];
    (0..COMMANDS.len(), prop::collection::vec((any::<prop::sample::Index>(), value), 0..4))
        .prop_map(|(command, given)| {
            let names: Vec<_> = COMMANDS[command].parameters().collect();
            let given = given.iter().filter(|_| !names.is_empty());
            given.fold(COMMANDS[command].name.to_owned(), |line, (name, value)| {
                format!("{line}:{}={value}", name.get(&names))
            })
        })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 128, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_is_accepted_can_be_dumped_and_replayed(lines in prop::collection::vec(plausible_command(), 0..150)) {
        let mut system = System::with(PROFILES);
        let mut replica = system.tables.clone();
        for line in &lines {
            let before = system.tables.clone();
            if system.run(line).is_ok() {
                before.edits_to(&system.tables).into_iter().for_each(|edit| replica.apply(edit));
            }
        }
        prop_assert_eq!(&replica, &system.tables);
        prop_assert_eq!(System::with(&system.run("rtrv-tables:cards=yes").unwrap()).tables, system.tables);
    }
}

#[test]
fn the_reference_gives_every_command_as_it_is() {
    let rows = enumd_config::commands::COMMANDS.iter().map(|command| {
        format!("| `{}` | {} |\n", command.usage().replace('|', "\\|"), command.help)
    });
    let table: String = rows.collect();
    assert!(include_str!("../../docs/commands.md").ends_with(&table), "it should end:\n{table}");
}

#[test]
fn a_second_command_on_a_line_is_refused_and_not_dropped() {
    let mut system = System::with("ent-enum-acl:ipaddr=10.0.0.1; # one; only");
    system.refuses("ent-serial-num:serial=1; ent-enum-acl:ipaddr=10.0.0.2", "one command");
}
