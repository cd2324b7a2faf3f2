//! Works out how much memory the jobs of a build may use.

use std::path::Path;

/// The least of what the machine has free and what each enclosing cgroup has left, in KiB.
pub fn available_memory_kb() -> u64 {
    available(&|path| std::fs::read_to_string(path).ok())
}

fn available(read: &dyn Fn(&Path) -> Option<String>) -> u64 {
    let field = |text: &str, name: &str| -> Option<u64> {
        text.lines().find_map(|line| {
            line.strip_prefix(name)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
    };
    let machine = read(Path::new("/proc/meminfo")).and_then(|text| field(&text, "MemAvailable:"));
    let mut least = machine.unwrap_or(u64::MAX);
    for line in read(Path::new("/proc/self/cgroup"))
        .unwrap_or_default()
        .lines()
    {
        // File pages are left out of what is used, because the kernel gives those back.
        let (mount, limit, used, own) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", own] => ("/sys/fs/cgroup", "memory.max", "anon ", own),
            [_, "memory", own] => (
                "/sys/fs/cgroup/memory",
                "memory.limit_in_bytes",
                "total_rss ",
                own,
            ),
            _ => continue,
        };
        for group in Path::new(own.trim_start_matches('/'))
            .ancestors()
            .map(|group| Path::new(mount).join(group))
        {
            if let Some(limit) = read(&group.join(limit)).and_then(|text| field(&text, "")) {
                let used = read(&group.join("memory.stat")).and_then(|text| field(&text, used));
                least = least.min(limit.saturating_sub(used.unwrap_or(0)) / 1024);
            }
        }
    }
    least
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_outer_cgroup_counts() {
        let files = [
            (
                "/proc/meminfo",
                "MemTotal: 9000 kB\nMemAvailable:    8000 kB\n",
            ),
            ("/proc/self/cgroup", "0::/ci/job\n"),
            ("/sys/fs/cgroup/ci/job/memory.max", "max\n"),
            ("/sys/fs/cgroup/ci/memory.max", "4096000\n"),
            (
                "/sys/fs/cgroup/ci/memory.stat",
                "anon 1024000\nfile 2048000\n",
            ),
        ];
        let with = |count: usize| {
            super::available(&|path| {
                files[..count]
                    .iter()
                    .find(|f| path.ends_with(f.0))
                    .map(|f| f.1.into())
            })
        };
        assert_eq!((with(3), with(5)), (8000, 3000));
    }
}
