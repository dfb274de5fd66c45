/* The whole terminal, for a live screen: keys as they are typed, and its size. */
#pragma once

#include "types.h"

#define TERMINAL_HOME "\033[H"
#define TERMINAL_CLEAR_BELOW "\033[J"
#define TERMINAL_CLEAR_LINE "\033[2K"
#define TERMINAL_INVERSE "\033[7m"
#define TERMINAL_BOLD "\033[1m"
#define TERMINAL_PLAIN "\033[m"

/* Other keys are their characters. */
enum terminal_key {
	KEY_ESCAPE = 27,
	KEY_NONE = 256, /* the time is up, the size has changed, or the key is unknown */
	KEY_QUIT,	/* by a signal, or the terminal is gone */
	KEY_UP,
	KEY_DOWN,
	KEY_PAGE_UP,
	KEY_PAGE_DOWN,
	KEY_HOME,
};

struct terminal_size {
	size_t columns, lines;
};

bool terminal_is_interactive(void);
bool terminal_takes_utf8(void);
/* 80 by 24 where there is none. */
struct terminal_size terminal_size(void);

void terminal_open(void);
/* Leaves it as it was found. */
void terminal_close(void);
int terminal_read_key(int milliseconds);
