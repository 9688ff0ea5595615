//! The command table, which is used to parse JSON and plain words and to write the help.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

/// The commands of a subcommand, besides `help` and `quit`.
#[derive(Clone, Copy)]
pub(crate) struct Grammar(pub(crate) &'static [Verb]);

/// A command's name, its fields in positional order, and its help text.
pub(crate) struct Verb(
    pub(crate) &'static str,
    pub(crate) &'static [Field],
    pub(crate) &'static str,
);

#[derive(Clone, Copy)]
pub(crate) struct Field {
    name: &'static str,
    kind: Kind,
    required: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Request<C> {
    Command(C),
    Help,
    Quit,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// The number of a subscriber or a group.
    Number,
    /// A quantity, a flag or one of a few words.
    Value,
    /// In plain words, it takes the rest of the line.
    Text,
    /// In words, `1,2`, or `1:Name,2:Name` if they are named.
    List { named: bool },
}

type Fields = Map<String, Value>;

const COMMON: &[Verb] = &[Verb("help", &[], "list the commands"), Verb("quit", &[], "stop")];

impl Grammar {
    /// Reads a line that is not blank. Unless `only_json`, it may be in words.
    pub(crate) fn read<C: DeserializeOwned>(
        self,
        line: &str,
        only_json: bool,
    ) -> Result<Request<C>, String> {
        let is_json = only_json || line.starts_with('{');
        let (verb, fields) = if is_json { self.split_json(line)? } else { self.split_words(line)? };
        let request =
            fields.and_then(|fields| verb.check(fields)).and_then(|command| match verb.0 {
                "help" => Ok(Request::Help),
                "quit" => Ok(Request::Quit),
                _ => {
                    C::deserialize(command).map(Request::Command).map_err(|error| error.to_string())
                }
            });
        request.map_err(|fault| format!("{}: {fault:.300}; write {}", verb.0, verb.usage(is_json)))
    }

    pub(super) fn help(self) -> Vec<String> {
        self.verbs().map(|verb| format!("{:<32}  {}", verb.usage(false), verb.2)).collect()
    }

    fn verbs(self) -> impl Iterator<Item = &'static Verb> {
        self.0.iter().chain(COMMON)
    }

    fn find(self, name: &str) -> Result<&'static Verb, String> {
        self.verbs().find(|verb| verb.0.eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
            let names: Vec<_> = self.verbs().map(|verb| verb.0).collect();
            format!("there is no command \"{name:.40}\": use one of {}", names.join(", "))
        })
    }

    fn split_json(self, line: &str) -> Result<(&'static Verb, Result<Fields, String>), String> {
        let advice = r#"write one JSON object a line, such as {"cmd": "help"}"#;
        let mut fields = match serde_json::from_str(line) {
            Ok(Value::Object(fields)) => fields,
            Ok(_) => return Err(format!("the line is not an object: {advice}")),
            Err(error) => return Err(format!("the line is not JSON ({error}): {advice}")),
        };
        match fields.remove("cmd") {
            Some(Value::String(name)) => Ok((self.find(&name)?, Ok(fields))),
            _ => Err(format!("\"cmd\" must name the command: {advice}")),
        }
    }

    fn split_words(self, line: &str) -> Result<(&'static Verb, Result<Fields, String>), String> {
        let (name, rest) = first_word(line);
        let verb = self.find(name)?;
        Ok((verb, verb.assign(rest)))
    }
}

impl Verb {
    /// Assigns each word to the next field that accepts it, or to the field that `name=` selects.
    fn assign(&self, mut words: &str) -> Result<Fields, String> {
        let (mut fields, mut unfilled) = (Fields::new(), self.1.iter().peekable());
        while !words.is_empty() {
            let (word, rest) = first_word(words);
            let is_number = word.starts_with(|c: char| c.is_ascii_digit());
            unfilled.next_if(|field| field.kind == Kind::Number && !field.required && !is_number);
            let (name, value, rest) = match (unfilled.peek(), word.split_once('=')) {
                (Some(field), _) if field.kind == Kind::Text => (field.name, words, ""),
                (_, Some((name, value))) => (name, value, rest),
                (Some(field), None) => (field.name, word, rest),
                (None, None) => return Err(format!("\"{word:.40}\" is one word too many")),
            };
            unfilled.next_if(|field| field.name == name);
            if fields.insert(name.into(), value.into()).is_some() {
                return Err(format!("\"{name:.40}\" is given twice"));
            }
            words = rest;
        }
        Ok(fields)
    }

    /// Checks that no field is unknown or missing, and builds the JSON value for serde.
    fn check(&self, mut given: Fields) -> Result<Value, String> {
        if let Some(unknown) = given.keys().find(|name| self.1.iter().all(|it| it.name != *name)) {
            return Err(format!("there is no field \"{unknown:.40}\""));
        }
        let mut command = json!({"cmd": self.0});
        for field in self.1 {
            match given.remove(field.name).filter(|value| !value.is_null()) {
                Some(value) => command[field.name] = field.kind.normalise(value),
                None if field.required => return Err(format!("\"{}\" is missing", field.name)),
                None => {}
            }
        }
        Ok(command)
    }

    fn usage(&self, json: bool) -> String {
        let fields = self.1.iter().map(|&Field { name, kind, required }| {
            let shown = match kind {
                _ if json => format!(", \"{name}\": …"),
                Kind::List { named: true } => format!("{name}=NUMBER:NAME,…"),
                Kind::List { named: false } => format!("{name}=NUMBER,…"),
                _ => name.to_uppercase(),
            };
            let space = if json { "" } else { " " };
            if required { format!("{space}{shown}") } else { format!("{space}[{shown}]") }
        });
        let (name, fields) = (self.0, fields.collect::<String>());
        if json { format!("{{\"cmd\": \"{name}\"{fields}}}") } else { format!("{name}{fields}") }
    }
}

impl Field {
    pub(crate) const fn number(name: &'static str) -> Self {
        Self { name, kind: Kind::Number, required: true }
    }

    pub(crate) const fn value(name: &'static str) -> Self {
        Self { name, kind: Kind::Value, required: true }
    }

    pub(crate) const fn text(name: &'static str) -> Self {
        Self { name, kind: Kind::Text, required: true }
    }

    pub(crate) const fn list(name: &'static str, named: bool) -> Self {
        Self { name, kind: Kind::List { named }, required: false }
    }

    pub(crate) const fn optional(self) -> Self {
        Self { required: false, ..self }
    }
}

impl Kind {
    /// Converts between quoted and unquoted values as the field needs. Serde rejects what is still
    /// wrong.
    fn normalise(self, value: Value) -> Value {
        match (self, value) {
            (Self::Text, Value::Number(n)) if !n.is_f64() => n.to_string().into(),
            // Accept 2.0 as an integer, because some languages have no integer type.
            (Self::Value, Value::Number(n)) if n.is_f64() => {
                let digits = n.to_string();
                self.normalise(digits.strip_suffix(".0").unwrap_or(&digits).into())
            }
            (Self::Value, Value::String(word)) => {
                let word = word.trim().to_lowercase();
                let quantity = word.parse::<i64>().map(Value::from).ok();
                let finite = || word.parse::<f64>().ok().filter(|n| n.is_finite()).map(Value::from);
                let flag = || word.parse::<bool>().map(Value::from).ok();
                quantity.or_else(finite).or_else(flag).unwrap_or_else(|| word.into())
            }
            (Self::List { named }, Value::String(list)) => {
                let item = |item: &str| match item.split_once(':').unwrap_or((item, "")) {
                    (number, name) if named => json!({"number": number, "name": name}),
                    _ => item.into(),
                };
                list.split(',').map(item).collect()
            }
            (_, value) => value,
        }
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}
