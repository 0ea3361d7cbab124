"""What a firm can issue. Each kind of instrument is one module, with its keys, words and payments."""
