//! Files that are written whole or not at all, and never over an input.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use super::Result;

/// How many links in a row are followed.
const MOST_LINKS: usize = 40;

pub struct Destination {
    /// The option and its value, for messages.
    name: String,
    target: Target,
}

#[derive(PartialEq)]
enum Target {
    StandardOutput,
    StandardError,
    /// A pipe, a device or an open descriptor, which is appended to and never replaced.
    Stream(PathBuf),
    /// With every link in the path resolved.
    File(PathBuf),
}

/// Output that is complete, but may not yet have taken its place.
#[must_use]
pub struct Written {
    name: String,
    draft: Option<(NamedTempFile, PathBuf)>,
    reader_has_left: bool,
}

impl Destination {
    /// Fails now, before any long work, if `path` cannot be written.
    pub fn new(option: &str, path: &Path) -> Result<Self> {
        let name = format!("{option} {}", path.display());
        let target = Target::new(path).map_err(|error| cannot_write(&name, &error))?;
        Ok(Self {
            name: if target == Target::StandardOutput { format!("{option} (standard output)") } else { name },
            target,
        })
    }

    pub fn write<T>(self, content: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Written, T)> {
        let mut reader_has_left = false;
        let fill = |sink: &mut dyn Write| {
            let mut buffered =
                BufWriter::with_capacity(1 << 16, Patient { sink, reader_has_left: &mut reader_has_left });
            content(&mut buffered).and_then(|result| buffered.flush().map(|()| result))
        };
        let filled = match self.target {
            Target::StandardOutput => fill(&mut io::stdout().lock()).map(|result| (None, result)),
            Target::StandardError => fill(&mut io::stderr()).map(|result| (None, result)),
            Target::Stream(path) => File::options()
                .append(true)
                .open(path)
                .and_then(|mut file| fill(&mut file))
                .map(|result| (None, result)),
            Target::File(path) => draft_beside(&path).and_then(|mut draft| {
                let result = fill(draft.as_file_mut())?;
                Ok((Some((draft, path)), result))
            }),
        };
        let (draft, result) = filled.map_err(|error| cannot_write(&self.name, &error))?;
        Ok((Written { name: self.name, draft, reader_has_left }, result))
    }

    fn regular_file(&self) -> Option<Handle> {
        match &self.target {
            Target::StandardOutput => regular(Handle::stdout()),
            Target::StandardError => regular(Handle::stderr()),
            Target::Stream(path) | Target::File(path) => regular_file_at(path),
        }
    }
}

/// Goes on when a pipe closes, so that the other outputs are still written.
struct Patient<'a> {
    sink: &'a mut dyn Write,
    reader_has_left: &'a mut bool,
}

impl Patient<'_> {
    fn attempt(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let result = if *self.reader_has_left { Ok(()) } else { action(self.sink) };
        *self.reader_has_left |= result.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe);
        if *self.reader_has_left { Ok(()) } else { result }
    }
}

impl Write for Patient<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|sink| sink.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|sink| sink.flush())
    }
}

/// `path`, and each path that its links lead to in turn, with their folders resolved.
fn link_chain(path: &Path) -> Vec<PathBuf> {
    let in_true_folder = |path: PathBuf| {
        let folder = Path::new(".").join(path.parent()?).canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    let follow = |path: &PathBuf| in_true_folder(path.parent()?.join(fs::read_link(path).ok()?));
    std::iter::successors(in_true_folder(path.to_owned()), follow).take(MOST_LINKS).collect()
}

impl Target {
    fn new(path: &Path) -> io::Result<Self> {
        let is_stdout = || regular_file_at(path).is_some_and(|file| Some(file) == regular(Handle::stdout()));
        if path == Path::new("-") || is_stdout() {
            return Ok(Self::StandardOutput);
        }
        if path.as_os_str().to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("it names a folder"));
        }
        if regular_file_at(path).is_some_and(|file| Some(file) == regular(Handle::stderr())) {
            return Ok(Self::StandardError);
        }
        let mut chain = link_chain(path);
        let is_descriptor = |path: &PathBuf| {
            path.starts_with("/dev/fd")
                || (path.starts_with("/proc") && path.parent().is_some_and(|folder| folder.ends_with("fd")))
        };
        if chain.iter().any(is_descriptor) {
            return fs::metadata(path).map(|_| Self::Stream(path.to_owned()));
        }
        let resolved = match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(io::Error::other("it is a folder")),
            Ok(found) if !found.is_file() => return Ok(Self::Stream(path.to_owned())),
            Ok(found) if found.permissions().readonly() => return Err(io::Error::other("it is read-only")),
            Ok(_) => path.canonicalize()?,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            Err(_) => chain
                .pop()
                .filter(|end| !end.is_symlink())
                .ok_or_else(|| io::Error::other("its folder does not exist"))?,
        };
        draft_beside(&resolved)?;
        Ok(Self::File(resolved))
    }
}

impl Written {
    /// Whether the output was a pipe that closed early, as under `head`.
    pub fn reader_has_left(&self) -> bool {
        self.reader_has_left
    }

    pub fn commit(self) -> Result<()> {
        let Some((draft, path)) = self.draft else { return Ok(()) };
        draft.persist(path).map(drop).map_err(|failure| cannot_write(&self.name, &failure.error).into())
    }
}

/// Refuses outputs that are an input or each other, under whatever name.
pub fn check_apart<'a>(
    outputs: impl IntoIterator<Item = &'a Destination>,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<()> {
    let outputs: Vec<_> = outputs.into_iter().map(|output| (output, output.regular_file())).collect();
    for path in inputs {
        let input = if path == Path::new("-") { regular(Handle::stdin()) } else { regular_file_at(path) };
        if let Some((output, _)) = outputs.iter().find(|(_, file)| file.is_some() && *file == input) {
            return Err(
                format!("{} would overwrite the input {}; choose another file", output.name, path.display()).into()
            );
        }
    }
    for (index, (output, file)) in
        outputs.iter().enumerate().filter(|(_, (o, _))| !matches!(o.target, Target::Stream(_) | Target::StandardError))
    {
        let is_same = |(other, other_file): &&(&Destination, Option<Handle>)| {
            other.target == output.target || (file.is_some() && file == other_file)
        };
        if let Some((other, _)) = outputs[..index].iter().find(is_same) {
            return Err(format!("{} and {} are the same file; give each its own", other.name, output.name).into());
        }
    }
    Ok(())
}

fn regular(handle: io::Result<Handle>) -> Option<Handle> {
    handle.ok().filter(|handle| handle.as_file().metadata().is_ok_and(|found| found.is_file()))
}

/// Only a regular file is opened, because opening a named pipe would wait for its other end.
fn regular_file_at(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok()).flatten()
}

/// A temporary file in the same folder, with the permissions that `path` has or would get.
fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let create = |name: &Path| File::options().write(true).create_new(true).open(name);
    let draft = tempfile::Builder::new().prefix(".retrodict-").make_in(path.parent().unwrap_or(path), create)?;
    if let Ok(existing) = fs::metadata(path) {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    Ok(draft)
}

fn cannot_write(name: &str, error: &io::Error) -> String {
    format!("{name} cannot be written: {error}; choose another place")
}
