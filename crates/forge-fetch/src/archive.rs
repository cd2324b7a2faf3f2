//! Unpacks a zip or a tar, plain or compressed, and lets nothing land outside its folder.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use crate::tree::make_folders;

/// The longest target of a symlink that Linux takes.
const MAX_LINK_BYTES: u64 = 4096;

/// Unpacks into the empty `folder`. Gives the folder that holds the sources: the only one inside, if there is just one.
pub(crate) fn unpack(mut file: File, folder: &Path) -> io::Result<PathBuf> {
    let mut start = Vec::new();
    (&file).take(262).read_to_end(&mut start)?;
    file.rewind()?;
    let file = BufReader::new(file);
    match start[..] {
        [b'P', b'K', ..] if !start.ends_with(b"ustar") => unzip(file, folder),
        [0x1f, 0x8b, ..] => untar(flate2::bufread::MultiGzDecoder::new(file), folder),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => untar(lzma_rust2::XzReader::new(file, true), folder),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => untar(zstd::Decoder::with_buffer(file)?, folder),
        _ if start.ends_with(b"ustar") => untar(file, folder),
        [b'B', b'Z', b'h', ..] => untar(bzip2::bufread::MultiBzDecoder::new(file), folder),
        _ => Err(io::Error::other(
            "it is not a zip, or a tar that is plain or packed with gzip, xz, bzip2 or zstd",
        )),
    }?;
    let entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    Ok(match &entries[..] {
        [only] if only.file_type()?.is_dir() => only.path(),
        _ => folder.to_owned(),
    })
}

fn in_entry(name: &Path, error: &io::Error) -> io::Error {
    let cause =
        std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string);
    io::Error::other(format!("its entry `{}`: {cause}", name.display()))
}

/// Creates the folders for the file `name`, with permissions that let forge remove them again, and returns its path.
fn make_parent_folders(folder: &Path, name: &Path) -> io::Result<PathBuf> {
    match name.parent().zip(name.file_name()) {
        Some((parent, last)) => Ok(make_folders(folder, parent)?.join(last)),
        None => Err(io::Error::other("it leads outside its folder")),
    }
}

fn untar(from: impl Read, folder: &Path) -> io::Result<()> {
    for entry in tar::Archive::new(from).entries()? {
        let mut entry = entry?;
        let (name, kind) = (entry.path()?.into_owned(), entry.header().entry_type());
        let is_file = kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse();
        // The oldest format marks a folder only by the slash at the end of its name.
        let unpacked = if kind.is_dir() || (is_file && entry.path_bytes().ends_with(b"/")) {
            make_folders(folder, &name).map(drop)
        } else if is_file || kind.is_symlink() || kind.is_hard_link() {
            // This replaces an earlier entry without following it, and refuses a hard link to the outside.
            make_parent_folders(folder, &name)
                .and_then(|_| entry.unpack_in(folder))
                .map(drop)
        } else {
            Ok(())
        };
        unpacked.map_err(|error| in_entry(&name, &error))?;
    }
    Ok(())
}

fn unzip(from: impl Read + Seek, folder: &Path) -> io::Result<()> {
    let mut zip = zip::ZipArchive::new(from)?;
    for index in 0..zip.len() {
        let mut entry = zip.by_index(index)?;
        // Some Windows tools write backslashes, and many tools write UTF-8 without saying so.
        let name = match std::str::from_utf8(entry.name_raw()) {
            Ok(name) => name.replace('\\', "/"),
            Err(_) => entry.name()?.replace('\\', "/"),
        };
        let (is_folder, name) = (name.ends_with('/'), Path::new(&name));
        let mut unpack = || -> io::Result<()> {
            if is_folder {
                return make_folders(folder, name).map(drop);
            }
            let path = make_parent_folders(folder, name)?;
            if entry.is_symlink() {
                let mut target = String::new();
                entry
                    .by_ref()
                    .take(MAX_LINK_BYTES)
                    .read_to_string(&mut target)?;
                return forge_host::fs::symlink(target, path);
            }
            let mut file = File::create_new(path)?;
            let mode = entry.unix_mode().map_or(0o644, |mode| mode & 0o755 | 0o400);
            forge_host::fs::set_mode(&file, mode)?;
            io::copy(&mut entry, &mut file).map(drop)
        };
        unpack().map_err(|error| in_entry(name, &error))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each entry is a name, and where it points if it is a link.
    fn unpacked(entries: &[(&str, Option<&str>)]) -> (tempfile::TempDir, io::Result<PathBuf>) {
        let mut builder = tar::Builder::new(tempfile::tempfile().unwrap());
        for (name, link) in entries {
            let mut header = tar::Header::new_gnu();
            header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
            header.set_size(0);
            header.set_mode(0o644);
            if name.ends_with('/') {
                header.set_entry_type(tar::EntryType::Directory);
            }
            if let Some(link) = link {
                header.set_entry_type(tar::EntryType::Symlink);
                header.set_link_name(link).unwrap();
            }
            header.set_cksum();
            builder.append(&header, io::empty()).unwrap();
        }
        let (mut file, outer) = (builder.into_inner().unwrap(), tempfile::tempdir().unwrap());
        file.rewind().unwrap();
        fs::create_dir(outer.path().join("in")).unwrap();
        let result = unpack(file, &outer.path().join("in"));
        (outer, result)
    }

    #[test]
    fn a_single_top_folder_is_entered() {
        let (_outer, result) = unpacked(&[("a-1.0/x.c", None), ("a-1.0/src/y.c", None)]);
        assert!(result.unwrap().join("src/y.c").is_file());
    }

    #[test]
    fn nothing_is_written_outside() {
        let link = ("up", Some(".."));
        for entries in [
            &[("../out", None)][..],
            &[("../out/", None)],
            &[link, ("up/out", None)],
            &[link, ("up/out/", None)],
        ] {
            let (outer, result) = unpacked(entries);
            assert!(
                result.is_err() && !outer.path().join("out").exists(),
                "{entries:?}"
            );
        }
        let (outer, result) = unpacked(&[("file", Some("../out")), ("file", None)]);
        assert!(result.is_ok() && !outer.path().join("out").exists());
    }

    #[test]
    fn a_zip_is_not_written_through_its_own_symlink() {
        for name in ["up/out", "up/out/", "../out"] {
            let mut zip = zip::ZipWriter::new(tempfile::tempfile().unwrap());
            let options = zip::write::SimpleFileOptions::default();
            zip.add_symlink("up", "..", options).unwrap();
            zip.start_file(name, options).unwrap();
            let (mut file, outer) = (zip.finish().unwrap(), tempfile::tempdir().unwrap());
            file.rewind().unwrap();
            fs::create_dir(outer.path().join("in")).unwrap();
            assert!(
                unpack(file, &outer.path().join("in")).is_err()
                    && !outer.path().join("out").exists()
            );
        }
    }

    #[test]
    fn an_empty_folder_is_kept() {
        let (_outer, result) = unpacked(&[
            ("./", None),
            ("./a/", None),
            ("./a/empty/", None),
            ("./a/x.c", None),
        ]);
        assert!(result.unwrap().join("empty").is_dir());
    }
}
