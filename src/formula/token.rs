//! The words of a formula.

use super::Mistake;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

/// Longer ones come first.
const SYMBOLS: [&str; 15] = ["**", "<=", ">=", "==", "!=", "+", "-", "*", "/", "^", "<", ">", "(", ")", ","];
const WORDS: [&str; 3] = ["and", "or", "not"];

fn is_in_name(character: char) -> bool {
    character.is_alphabetic() || character.is_ascii_digit() || character == '_'
}

/// Each token with its place in characters. The last is [`Token::End`].
pub(super) fn split(text: &str) -> Result<Vec<(Token<'_>, usize)>, Mistake> {
    let (mut tokens, mut rest, mut place) = (Vec::new(), text, 0);
    while let Some(first) = rest.chars().next() {
        let mut length = first.len_utf8();
        if !first.is_whitespace() {
            let token;
            (token, length) = first_token(rest, first).map_err(|message| Mistake { place, message })?;
            tokens.push((token, place));
        }
        place += rest[..length].chars().count();
        rest = &rest[length..];
    }
    tokens.push((Token::End, place));
    Ok(tokens)
}

/// The token, and its length in bytes.
fn first_token(text: &str, first: char) -> Result<(Token<'_>, usize), String> {
    if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        return Ok((Token::Symbol(if symbol == "**" { "^" } else { symbol }), symbol.len()));
    }
    match first {
        '0'..='9' | '.' => {
            let digits = |from: usize| {
                text[from..].find(|c: char| !c.is_ascii_digit() && c != '.').map_or(text.len(), |at| from + at)
            };
            let length = match text.as_bytes()[digits(0)..] {
                [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(digits(0) + 2),
                _ => digits(0),
            };
            let number = text[..length].parse::<f64>().ok().filter(|number| number.is_finite());
            Ok((Token::Number(number.ok_or("this is not a finite number")?), length))
        }
        '`' => {
            let (name, _) = text[1..].split_once('`').ok_or("this backtick is not closed")?;
            Ok((Token::Name(name), name.len() + 2))
        }
        _ if is_in_name(first) => {
            let name = &text[..text.find(|c| !is_in_name(c)).unwrap_or(text.len())];
            Ok((WORDS.into_iter().find(|&word| word == name).map_or(Token::Name(name), Token::Symbol), name.len()))
        }
        _ => {
            let remedy = match first {
                '=' => "; write only the right-hand side, or `==` to compare",
                '%' => "; write `mod(a, b)`",
                '?' | ':' => "; write `if(condition, a, b)`",
                '&' | '|' | '!' => "; write `and`, `or` or `not`",
                '²' | '³' => "; write a power with `^`",
                '−' | '–' | '×' | '·' => "; write the plain `-` or `*`",
                '[' | ']' | '{' | '}' => "; use round brackets, and a name for each state",
                _ => "",
            };
            Err(format!("`{}` has no meaning in a formula{remedy}", first.escape_debug()))
        }
    }
}
