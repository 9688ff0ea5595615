//! Spells a Rust name in the style of another language.

/// `NoCall` gives `no_call`, and `Mobile2G` gives `mobile_2g`.
pub(crate) fn snake(name: &str) -> String {
    let mut result = String::new();
    let mut previous = '_';
    for letter in name.chars() {
        if previous.is_ascii_lowercase() && (letter.is_ascii_uppercase() || letter.is_numeric()) {
            result.push('_');
        }
        result.push(letter.to_ascii_lowercase());
        previous = letter;
    }
    result
}

/// `NoCall` gives `NO_CALL`.
pub(crate) fn upper(name: &str) -> String {
    snake(name).to_uppercase()
}

/// `NoCall` and `no_call` give `noCall`.
pub(crate) fn camel(name: &str) -> String {
    let name = pascal(name);
    name[..1].to_lowercase() + &name[1..]
}

/// `no_call` gives `NoCall`.
pub(crate) fn pascal(name: &str) -> String {
    let words = name.split('_').filter(|word| !word.is_empty());
    words.map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}
