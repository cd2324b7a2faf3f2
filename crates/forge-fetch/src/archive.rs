//! Unpacks a zip or a tar, plain or compressed, and lets nothing land outside its folder.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::path::{Component, Path, PathBuf};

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

fn check(name: &Path) -> io::Result<()> {
    match name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        true => Ok(()),
        false => Err(io::Error::other(format!("its entry `{}` leads outside its folder", name.display()))),
    }
}

fn untar(from: impl Read, folder: &Path) -> io::Result<()> {
    for entry in tar::Archive::new(from).entries()? {
        let mut entry = entry?;
        let (name, kind) = (entry.path()?.into_owned(), entry.header().entry_type());
        check(&name)?;
        // Folders are made for the files in them, with permissions that let forge remove them again.
        if kind.is_file() || kind.is_symlink() || kind.is_hard_link() || kind.is_gnu_sparse() {
            // This refuses to write through a link that leads outside.
            entry.unpack_in(folder).map_err(|error| match std::error::Error::source(&error) {
                Some(cause) => io::Error::other(format!("its entry `{}`: {cause}", name.display())),
                None => error,
            })?;
        }
    }
    Ok(())
}

fn unzip(from: impl Read + Seek, folder: &Path) -> io::Result<()> {
    let mut zip = zip::ZipArchive::new(from)?;
    for index in 0..zip.len() {
        check(Path::new(&*String::from_utf8_lossy(zip.by_index_raw(index)?.name_raw())))?;
    }
    Ok(zip.extract(folder)?)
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
        for entries in [&[("../out", None)][..], &[("up", Some("..")), ("up/out", None)]] {
            let (outer, result) = unpacked(entries);
            assert!(result.is_err() && !outer.path().join("out").exists(), "{entries:?}");
        }
    }
}
