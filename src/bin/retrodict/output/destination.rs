//! Files that are written whole or not at all, and never over an input.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use crate::failure::{Failure, Result, fail};

pub struct Destination {
    /// The option and its value, for messages.
    name: String,
    target: Target,
}

#[derive(PartialEq)]
enum Target {
    StandardOutput,
    /// A pipe or a device, which cannot be replaced.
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

    pub fn write(self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Written> {
        let fill = |sink: &mut dyn Write| {
            let mut buffered = BufWriter::with_capacity(1 << 16, sink);
            content(&mut buffered).and_then(|()| buffered.flush())
        };
        let draft = match self.target {
            Target::StandardOutput => fill(&mut io::stdout().lock()).map(|()| None),
            Target::Stream(path) => {
                File::options().write(true).open(path).and_then(|mut file| fill(&mut file)).map(|()| None)
            }
            Target::File(path) => draft_beside(&path).and_then(|mut draft| {
                fill(draft.as_file_mut())?;
                Ok(Some((draft, path)))
            }),
        };
        let reader_has_left = draft.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe);
        let draft = if reader_has_left { None } else { draft.map_err(|error| cannot_write(&self.name, &error))? };
        Ok(Written { name: self.name, draft, reader_has_left })
    }

    fn regular_file(&self) -> Option<Handle> {
        match &self.target {
            Target::StandardOutput => regular(Handle::stdout()),
            Target::Stream(_) => None,
            Target::File(path) => regular_file_at(path),
        }
    }
}

impl Target {
    fn new(path: &Path) -> io::Result<Self> {
        let is_stdout = || regular_file_at(path).is_some_and(|file| Some(file) == regular(Handle::stdout()));
        if path == Path::new("-") || is_stdout() {
            return Ok(Self::StandardOutput);
        }
        let resolved = match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(io::Error::other("it is a folder")),
            Ok(found) if !found.is_file() => return Ok(Self::Stream(path.to_owned())),
            Ok(found) if found.permissions().readonly() => return Err(io::Error::other("it is read-only")),
            Ok(_) => path.canonicalize()?,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            Err(_) => {
                let file = path.file_name().ok_or_else(|| io::Error::other("it names no file"))?;
                let folder = Path::new(".").join(path.parent().unwrap_or(Path::new(""))).canonicalize();
                folder.map_err(|_| io::Error::other("its folder does not exist"))?.join(file)
            }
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
        draft.persist(path).map(drop).map_err(|failure| cannot_write(&self.name, &failure.error))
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
            fail!("{} would overwrite the input {}; choose another file", output.name, path.display());
        }
    }
    for (index, (output, file)) in
        outputs.iter().enumerate().filter(|(_, (o, _))| !matches!(o.target, Target::Stream(_)))
    {
        let is_same = |(other, other_file): &&(&Destination, Option<Handle>)| {
            other.target == output.target || (file.is_some() && file == other_file)
        };
        if let Some((other, _)) = outputs[..index].iter().find(is_same) {
            fail!("{} and {} are the same file; give each its own", other.name, output.name);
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

fn cannot_write(name: &str, error: &io::Error) -> Failure {
    Failure(format!("{name} cannot be written: {error}; choose another place"))
}
