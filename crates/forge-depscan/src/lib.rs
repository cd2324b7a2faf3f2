//! Works out what a compiler or linker read, and what it looked for in vain.
