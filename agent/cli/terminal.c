#include "cli/terminal.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

/* The alternate screen, with no cursor and no wrapping. */
#define TAKE_SCREEN "\033[?1049h\033[?25l\033[?7l"
#define LEAVE_SCREEN "\033[?7h\033[?25h\033[?1049l"
/* An Escape that nothing follows so soon was typed alone. */
#define SEQUENCE_PATIENCE_MS 30

static const struct {
	const char *sequence;
	enum terminal_key key;
} sequences[] = {
	{"", KEY_ESCAPE}, {"A", KEY_UP},       {"B", KEY_DOWN},	      {"H", KEY_HOME},
	{"1~", KEY_HOME}, {"5~", KEY_PAGE_UP}, {"6~", KEY_PAGE_DOWN},
};

static struct termios found;
static int signals = -1;

bool terminal_is_interactive(void)
{
	return isatty(STDIN_FILENO) && isatty(STDOUT_FILENO) &&
	       strcmp(getenv("TERM") ?: "dumb", "dumb") != 0;
}

/* By the variables alone: a router or a container often has no locale installed. */
bool terminal_takes_utf8(void)
{
	static const char *const names[] = {"LC_ALL", "LC_CTYPE", "LANG"};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		const char *locale = getenv(names[i]);

		if (locale && *locale)
			return strcasestr(locale, "utf-8") || strcasestr(locale, "utf8");
	}
	return false;
}

struct terminal_size terminal_size(void)
{
	struct winsize size = {0};

	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	return (struct terminal_size){size.ws_col ?: 80, size.ws_row ?: 24};
}

static void take_screen(void)
{
	struct termios raw = found;

	raw.c_lflag &= ~(ICANON | ECHO);
	raw.c_cc[VMIN] = 1;
	tcsetattr(STDIN_FILENO, TCSANOW, &raw);
	fputs(TAKE_SCREEN, stdout);
}

void terminal_open(void)
{
	static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaddset(&set, numbers[i]);
	signals = signalfd(-1, &set, SFD_CLOEXEC);
	if (signals >= 0)
		sigprocmask(SIG_BLOCK, &set, NULL);
	tcgetattr(STDIN_FILENO, &found);
	take_screen();
}

void terminal_close(void)
{
	fputs(LEAVE_SCREEN, stdout);
	fflush(stdout);
	tcsetattr(STDIN_FILENO, TCSANOW, &found);
}

static int take_signal(void)
{
	struct signalfd_siginfo info;

	if (read(signals, &info, sizeof(info)) != sizeof(info) || info.ssi_signo == SIGWINCH)
		return KEY_NONE;
	if (info.ssi_signo != SIGTSTP)
		return KEY_QUIT;
	terminal_close();
	raise(SIGSTOP);
	take_screen();
	return KEY_NONE;
}

static bool read_soon(char *byte)
{
	return poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, SEQUENCE_PATIENCE_MS) > 0 &&
	       read(STDIN_FILENO, byte, 1) == 1;
}

/* What follows an Escape: `[` or `O`, and then up to a final byte (ECMA-48, 5.4). */
static int read_sequence(void)
{
	char introducer, text[16] = "";

	if (read_soon(&introducer))
		for (size_t i = 0; i + 1 < sizeof(text) && read_soon(&text[i]) && text[i] < '@';)
			i++;
	for (size_t i = 0; i < ARRAY_SIZE(sequences); i++)
		if (strcmp(text, sequences[i].sequence) == 0)
			return sequences[i].key;
	return KEY_NONE;
}

int terminal_read_key(int milliseconds)
{
	struct pollfd sources[] = {{signals, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
	unsigned char byte;

	if (poll(sources, ARRAY_SIZE(sources), milliseconds) <= 0)
		return KEY_NONE;
	if (sources[0].revents)
		return take_signal();
	if (read(STDIN_FILENO, &byte, 1) != 1)
		return KEY_QUIT;
	return byte == KEY_ESCAPE ? read_sequence() : byte;
}
