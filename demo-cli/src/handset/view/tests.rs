use epoc::{Config, Entry};
use ratatui::{Terminal, backend::TestBackend};

use super::*;
use crate::handset::{Language, model::Prompt};

#[test]
fn rows_break_between_words_and_not_before_punctuation() {
    assert_eq!(wrap("take the river road", 9), ["take the", "river", "road"]);
    assert_eq!(wrap("东桥已封，请走河边", 8), ["东桥已", "封，请走", "河边"]);
    assert_eq!(wrap("0123456789 ok", 4), ["0123", "4567", "89", "ok"]);
    assert_eq!(wrap("收到", 0), ["收", "到"]);
}

#[test]
fn any_size_of_screen_can_be_drawn_and_80_by_24_keeps_the_cursor_in_sight() {
    let silent_server = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let config = Config::new("32820200", &silent_server.local_addr().unwrap().to_string()).unwrap();
    let (terminal, _) = epoc::Terminal::start(config).unwrap();
    let (to, long) = (terminal.status().number, "应急救援 e\u{301}👩‍🚒".repeat(30));
    for language in [Language::English, Language::Chinese] {
        let mut model = Model::new(language, terminal.status(), terminal.directory());
        model.entries =
            (1000..3000).map(|n| Entry::new(n.to_string().parse().unwrap(), "")).collect();
        (model.group_count, model.cursor, model.status.name) = (1000, 1999, Some(long.clone()));
        model.add_note(&long);
        let text = Prompt::Text { to, draft: long.clone() };
        for prompt in [Prompt::None, Prompt::Help, Prompt::Status { to, index: 0 }, text] {
            (model.prompt, model.journal.scroll) = (prompt, 1000);
            for (columns, rows) in [(0, 0), (1, 1), (13, 40), (200, 2), (72, 13), (80, 24)] {
                let mut screen = Terminal::new(TestBackend::new(columns, rows)).unwrap();
                screen.draw(|frame| draw(frame, &mut model)).unwrap();
                assert!(columns != 80 || screen.backend().to_string().contains("2999"));
            }
        }
    }
}
