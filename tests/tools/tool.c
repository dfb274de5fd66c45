#include "tool.h"

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <net/if.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>

/* After a longer stall a pacer starts afresh, as a burst to catch up would overrun queues. */
#define LONGEST_CATCH_UP (20 * MSEC)
/* Up to this rate it makes no bursts at all: they would put many packets into a moment's fault. */
#define FASTEST_EVEN_RATE 1000

uint64_t number_argument(const char *text, uint64_t least, uint64_t most)
{
	char *end;
	uint64_t value = strtoumax(text, &end, 10);

	if (!isdigit((unsigned char)*text) || *end || value < least || value > most)
		errx(2, "'%s' is not a number from %" PRIu64 " to %" PRIu64, text, least, most);
	return value;
}

struct addr address_argument(const char *text)
{
	struct addr address;

	if (!addr_parse(text, &address))
		errx(2, "'%s' is not an address", text);
	return address;
}

int interface_argument(const char *name)
{
	int index = (int)if_nametoindex(name);

	if (!index)
		errx(2, "there is no interface '%s'", name);
	return index;
}

long must(long result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

void set_option(int fd, int level, int name, int value)
{
	if (setsockopt(fd, level, name, &value, sizeof(value)))
		err(1, "socket option %d of level %d", name, level);
}

static uint64_t read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * SEC_NS + now.tv_nsec;
}

uint64_t wall_clock(void)
{
	return read_clock(CLOCK_REALTIME);
}

uint64_t monotonic_clock(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

void sleep_until(uint64_t time)
{
	struct timespec until = {.tv_sec = time / SEC_NS, .tv_nsec = time % SEC_NS};

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		continue;
}

unsigned pacer_wait(struct pacer *pacer, unsigned most)
{
	if (!pacer->rate)
		return most;
	if (!pacer->start)
		prctl(PR_SET_TIMERSLACK, 1);

	uint64_t now = monotonic_clock();
	uint64_t due = pacer->start + pacer->released / pacer->rate * SEC_NS +
		       pacer->released % pacer->rate * SEC_NS / pacer->rate;

	if (now > due + (pacer->rate > FASTEST_EVEN_RATE ? LONGEST_CATCH_UP : MSEC / 2)) {
		pacer->start = due = now;
		pacer->released = 0;
	} else if (now < due) {
		sleep_until(due);
		now = due;
	}

	uint64_t count = 1 + (now - due) * pacer->rate / SEC_NS;

	if (count > most)
		count = most;
	pacer->released += count;
	return count;
}
