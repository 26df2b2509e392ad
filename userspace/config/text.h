/* Text as people save and type it. */
#pragma once

#include "base/file.h"

/* Reads and decodes a file that must hold nothing but text. */
char *text_read(struct arena **arena, const char *path, size_t max_size, struct error *error);
/* Cuts blanks, the no-break and zero-width ones too, from both ends in place. */
char *text_trim(char *text);
/* Hex in either case, with or without "0x", and with colons, dashes or blanks between bytes. */
bool text_hex(const char *text, uint8_t *bytes, size_t capacity, size_t *length);
/* A key of exactly `length` bytes. The error reads on from its name, and does not show it. */
bool text_key(const char *text, uint8_t *key, size_t length, struct error *error);
