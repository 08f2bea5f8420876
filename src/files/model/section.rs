//! Typed access to TOML tables, with errors that name the line and the key.

use std::fmt::Display;

use crate::{Covariance, Error, Trajectory};
use nalgebra::DMatrix;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::files::failure::{Failure, Result};
use crate::files::input::text::Text;
use crate::files::wording::{counted, listed, quoted};

pub struct Section<'a> {
    text: &'a Text,
    /// Such as `[motion]`.
    title: String,
    offset: usize,
    table: &'a DeTable<'a>,
    /// The keys that it allows whatever its `model`.
    common: &'static [&'static str],
}

/// A value, or one item of a list, with the key that it belongs to.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    text: &'a Text,
    pub key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Section<'a> {
    pub fn root(text: &'a Text, table: &'a DeTable<'a>) -> Self {
        Self { text, title: "the model file".to_owned(), offset: 0, table, common: &[] }
    }

    pub fn allowing(self, common: &'static [&'static str]) -> Self {
        Self { common, ..self }
    }

    pub fn failure(&self, message: impl Display) -> Failure {
        Failure(format!("{}, line {}: {} {message}", self.text.name, self.text.line_at(self.offset), self.title))
    }

    /// Refuses any other key.
    pub fn allow(&self, keys: &[&str]) -> Result<()> {
        self.only(&[keys, self.common].concat())
    }

    /// Refuses even those that it allows whatever its `model`.
    pub fn only(&self, keys: &[&str]) -> Result<()> {
        let unknown = self.table.keys().filter(|key| !keys.contains(&key.get_ref().as_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else { return Ok(()) };
        let (file, line, title) = (&self.text.name, self.text.line_at(key.span().start), &self.title);
        let (key, keys) = (quoted(key.get_ref()), listed(keys));
        Err(Failure(format!("{file}, line {line}: unknown key {key} in {title}; the keys here are {keys}")))
    }

    pub fn get(&self, key: &'a str) -> Option<Entry<'a>> {
        self.table.get(key).map(|value| Entry { text: self.text, key, value })
    }

    /// Every entry, in the order of the file.
    pub fn entries(&self) -> Vec<Entry<'a>> {
        let mut entries =
            Vec::from_iter(self.table.iter().map(|(key, value)| Entry { text: self.text, key: key.get_ref(), value }));
        entries.sort_by_key(|entry| entry.value.span().start);
        entries
    }

    /// Whether a key is there and true.
    pub fn flag(&self, key: &'a str) -> Result<bool> {
        Ok(self.optional(key, Entry::flag)?.unwrap_or(false))
    }

    /// Reads a key's value, if it is there.
    pub fn optional<T>(&self, key: &'a str, read: impl FnOnce(Entry<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// `meaning` tells the user what to write if it is missing.
    pub fn required(&self, key: &'a str, meaning: &str) -> Result<Entry<'a>> {
        self.get(key).ok_or_else(|| self.failure(format_args!("needs `{key}`: {meaning}")))
    }

    /// Reads the required `model`, which decides what other keys there may be.
    pub fn model<T: Copy>(&self, choices: &[(&str, T)], keys_of_any: &[&str]) -> Result<T> {
        if self.get("model").is_none() {
            self.allow(keys_of_any)?;
        }
        self.required("model", &format!("one of {}", listed(choices.iter().map(|(name, _)| name))))?.choice(choices)
    }
}

impl<'a> Entry<'a> {
    pub fn failure(self, message: impl Display) -> Failure {
        let (file, line) = (&self.text.name, self.text.line_at(self.value.span().start));
        Failure(format!("{file}, line {line}: `{}` {message}", self.key))
    }

    pub fn must_be(self, expected: impl Display) -> Failure {
        let written = self.text.content.get(self.value.span()).unwrap_or_default();
        self.failure(format_args!("must be {expected}, not {}", quoted(written)))
    }

    pub fn section(self, title: impl Display) -> Result<Section<'a>> {
        let table = self.value.get_ref().as_table().ok_or_else(|| self.must_be(format_args!("a table, {title}")))?;
        Ok(Section { text: self.text, title: title.to_string(), offset: self.value.span().start, table, common: &[] })
    }

    pub fn is_text(self) -> bool {
        self.value.get_ref().is_str()
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    /// A column's name, or its number from one.
    pub fn column(self) -> Result<String> {
        match self.value.get_ref().is_integer() {
            true => self
                .number_that(|number| number >= 1.0, "a name, or a number from 1")
                .map(|number| format!("#{number}")),
            false => self.text(),
        }
    }

    /// Text, or a number as text.
    pub fn text_or_number(self) -> Result<String> {
        if self.is_text() { self.text() } else { self.number().map(|number| number.to_string()) }
    }

    /// A list that is not empty, or one item that stands for a list of it.
    pub fn one_or_more<T>(self, mut read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let items = if self.is_list() { self.list(read)? } else { vec![read(self)?] };
        if items.is_empty() { Err(self.failure("is empty")) } else { Ok(items) }
    }

    pub fn is_list(self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn text(self) -> Result<String> {
        let text = self.value.get_ref().as_str().map(str::trim).filter(|text| !text.is_empty());
        text.map(str::to_owned).ok_or_else(|| self.must_be("some text in quotation marks"))
    }

    pub fn flag(self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(name, _)| Some(*name) == self.value.get_ref().as_str());
        let names = || listed(choices.iter().map(|(name, _)| name));
        chosen.map(|(_, choice)| *choice).ok_or_else(|| self.must_be(format_args!("one of {}", names())))
    }

    /// A number for which `holds` is true; `expected` says the same in words.
    pub fn number_that(self, holds: impl Fn(f64) -> bool, expected: &str) -> Result<f64> {
        let number = match self.value.get_ref() {
            DeValue::Integer(whole) => i128::from_str_radix(whole.as_str(), whole.radix()).ok().map(|n| n as f64),
            DeValue::Float(float) => float.as_str().parse().ok(),
            _ => None,
        };
        number.filter(|&number| holds(number)).ok_or_else(|| self.must_be(expected))
    }

    pub fn number(self) -> Result<f64> {
        self.number_that(f64::is_finite, "a finite number")
    }

    /// A noise level, which must survive being squared.
    pub fn level(self) -> Result<f64> {
        self.number_that(|level| (0.0..=1e150).contains(&level), "a finite number, zero or positive")
    }

    pub fn factor(self) -> Result<f64> {
        self.number_that(|factor| factor > 0.0 && factor.is_finite(), "a positive number")
    }

    pub fn list<T>(self, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.value.get_ref().as_array().ok_or_else(|| self.must_be("a list in square brackets"))?;
        items.iter().map(|value| Self { value, ..self }).map(read).collect()
    }

    /// A list with one item for each of `length` things, each of which is a `what`.
    pub fn list_of<T>(self, length: usize, what: &str, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.list(read)?;
        if items.len() == length {
            Ok(items)
        } else {
            Err(self.failure(format_args!(
                "has {}, but needs {length}: one for each {what}",
                counted(items.len(), "value")
            )))
        }
    }

    /// A list of rows. Each side is given as its length and what it counts.
    pub fn matrix(self, rows: (usize, &str), columns: (usize, &str)) -> Result<DMatrix<f64>> {
        let entries = self.list_of(rows.0, rows.1, |row| row.list_of(columns.0, columns.1, Self::number))?;
        Ok(DMatrix::from_fn(rows.0, columns.0, |i, j| entries[i][j]))
    }

    pub fn covariance(self, size: usize, what: &str) -> Result<DMatrix<f64>> {
        let matrix = self.matrix((size, what), (size, what))?;
        // The library's own test, so that it cannot disagree later.
        match Trajectory::new([vec![0.0; size]]).and_then(|one| one.with_covariances([Covariance::matrix(&matrix)])) {
            Err(Error::NotCovariance { reason, .. }) => {
                Err(self.failure(format_args!("is not a covariance: {reason}")))
            }
            _ => Ok(matrix),
        }
    }
}
