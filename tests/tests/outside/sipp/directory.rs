//! 9.2.3 and 9.2.8. OpenSSL serves the user configuration.

use std::{fs, net::SocketAddr};

use epoc::Position;
use serde_json::json;
use tempfile::TempDir;

use super::{DISPATCHER, Flow, Port, Rig};
use crate::{
    handset::{GROUP, US, expect_event, number},
    program::{Program, command, free_address, output_of},
};

const DECLARATION: &str = r#"<? xml version="1.0" encoding="UTF-8"? >"#;

/// An HTTPS server whose configuration turns periodic reports off, and sends the rest to `location`.
struct WebServer {
    openssl: Program,
    address: SocketAddr,
    location: Port,
}

impl WebServer {
    fn start() -> Self {
        let (folder, address, location) = (TempDir::new().unwrap(), free_address(), Port::new());
        let certify = "openssl req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256
            -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem";
        output_of(command(certify).current_dir(&folder));
        let ours = folder.path().join("userConfiguration").join(US);
        let document =
            include_str!("userConfiguration.xml").replace("{port}", &location.number().to_string());
        fs::create_dir_all(&ours).unwrap();
        fs::write(ours.join("userConfiguration.xml"), document).unwrap();

        let serve = format!("openssl s_server -WWW -accept {address} -cert cert.pem -key key.pem");
        let mut openssl = Program::start_in(folder, &mut command(&serve));
        openssl.expect_output("ACCEPT");
        Self { openssl, address, location }
    }

    fn url(&self) -> String {
        format!("https://{}", self.address)
    }

    fn rig(&self, config_url: &str) -> Rig {
        let ca_file = self.openssl.path("cert.pem").display().to_string();
        Rig::online([], &[("server.config_url", config_url), ("server.ca_file", &ca_file)])
    }

    /// A terminal that has fetched its configuration by itself (9.2.3.2), and has a fix.
    fn located_rig(&self) -> Rig {
        let mut rig = self.rig(&self.url());
        expect_event!(rig.handset, "directory_updated");
        rig.handset.set_position(Position::new(34.232443, 119.123133)).unwrap();
        rig
    }

    /// Table 24.
    fn expect_report(&self) {
        let report = self.location.receive(|_| true);
        let mut expected = vec![0x5A, 0x5A, 0, 57, 1, 0, 0, 0];
        expected.extend(format!("{US:\0<20}").bytes());
        expected.extend([119.123133_f64, 34.232443].iter().flat_map(|it| it.to_be_bytes()));
        expected.extend([0; 8]);
        assert_eq!((&report[..expected.len()], report.len()), (&expected[..], 59));
    }
}

fn message(extension: &str) -> Flow {
    Flow::server_request("MESSAGE", DISPATCHER).with_extension(extension)
}

/// Tables 15 and 16.
fn regroup(update_type: u8, group: &str, mode: u8, result: u8) -> Flow {
    const TYPE: &str = r#"application/pttGrpInfoUpd+xml;charset="UTF-8""#;
    let list = format!(
        "{DECLARATION}<GrpInfoList Num=\"1\"><currentpage>1</currentpage><totalpage>1</totalpage>
         <GrpInfo><GDN>{group}</GDN><GroupName>医疗</GroupName><OprMode>{mode}</OprMode></GrpInfo>
         </GrpInfoList>"
    );
    message(&format!("pttGrpInfoUpd;UpdType={update_type}"))
        .with_body(TYPE, &list)
        .answered(200)
        .has_extension("pttGrpInfoUpd", &[])
        .has("Content-Type", &TYPE.replace('+', "[+]"))
        .matches(&format!(
            "<RsltList Num=\"1\">.*<Rslt>.*<GDN>{group}</GDN>.*<Cause>{result}</Cause>.*</RsltList>"
        ))
}

#[test]
fn fetches_the_configuration_that_the_server_announces() {
    let web = WebServer::start();
    let mut rig = web.rig("");
    let url = format!("{DECLARATION}\n<serverURL>{}</serverURL>", web.url());
    rig.play(&message("pttInfoUpd").with_body("application/serverURL+xml", &url).answered(200));
    expect_event!(rig.handset, "groups", groups = json!([{ "number": GROUP, "name": "一中队" }]));
}

#[test]
fn announces_its_working_group() {
    let update = Flow::on("MESSAGE", "pttWorkGrpUpd")
        .matches("^MESSAGE sip:127.0.0.1:[0-9]+ ")
        .has_extension("pttWorkGrpUpd", &["GDN=32820901"]);
    let mut rig = Rig::online([update.reply("200 OK").mark("updated")], &[]);
    rig.handset.select_group(number("32820901")).unwrap();
    rig.expect_mark("updated");
}

#[test]
fn is_regrouped() {
    let (add, remove) = (1, 2);
    let mut rig = Rig::online([], &[]);
    let listed = |numbers: &[&str]| -> Vec<_> {
        numbers.iter().map(|number| json!({ "number": number, "name": "医疗" })).collect()
    };
    rig.play(&regroup(0, GROUP, add, 0));
    expect_event!(rig.handset, "groups", groups = listed(&[GROUP]));
    rig.play(&regroup(1, "32820902", add, 0));
    expect_event!(rig.handset, "groups", groups = listed(&[GROUP, "32820902"]));
    rig.play(&regroup(1, "32820902", remove, 0));
    expect_event!(rig.handset, "groups", groups = listed(&[GROUP]));
    rig.play(&regroup(1, "32820902", remove, 1));
}

#[test]
fn reports_its_position_when_pulled() {
    let web = WebServer::start();
    let rig = web.located_rig();
    rig.play(&message("pttGgUpdate").answered(200));
    web.expect_report();
}

#[test]
fn refuses_a_pull_with_nowhere_to_report_to() {
    Rig::online([], &[]).play(&message("pttGgUpdate").answered(480));
}

#[test]
fn reports_its_position_by_a_rule() {
    let web = WebServer::start();
    let rig = web.located_rig();
    let rule = format!(
        "{DECLARATION}<ePoCGgcfgMessage><globalPositioning><reportingCycle>1</reportingCycle>
         <duration>1800</duration></globalPositioning></ePoCGgcfgMessage>"
    );
    let update = message("pttCfgUpdate;UpdType=0");
    rig.play(&update.clone().with_body("application/xml", &rule).answered(200));
    web.expect_report();
    web.expect_report();
    rig.play(&update.clone().with_body("application/xml", "<ePoCGgcfgMessage>").answered(400));
    rig.play(&update.answered(200));
}
