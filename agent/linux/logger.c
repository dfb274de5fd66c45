#include "linux/logger.h"

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#include "linux/worker.h"

/* Room for the burst in which some hundred LANs start. */
#define QUEUE_SIZE (256 * 1024UL)
#define RECORD_MAX (2 * LOG_LINE_MAX + 96)
#define CLOSE_PATIENCE (500 * MSEC)

static struct {
	struct worker worker;
	int descriptor;
	bool open, json, journal;
	uint64_t *drop_counter;
	uint64_t untold_drops;
	size_t start, end; /* of the queued bytes; under the worker's lock */
	char queue[QUEUE_SIZE];
} logger;

/* A pipe takes up to PIPE_BUF bytes in one piece, so whole lines never mix with another's. */
static size_t whole_lines(const char *bytes, size_t length)
{
	return (const char *)memrchr(bytes, '\n', MIN(length, PIPE_BUF)) - bytes + 1;
}

static void write_fully(const char *bytes, size_t length)
{
	while (length) {
		ssize_t written = write(logger.descriptor, bytes, length);

		if (written > 0) {
			bytes += written;
			length -= written;
		} else if (errno == EAGAIN) {
			poll(&(struct pollfd){.fd = logger.descriptor, .events = POLLOUT}, 1, -1);
		} else if (errno != EINTR) {
			return;
		}
	}
}

static bool write_queued(struct worker *worker)
{
	char piece[PIPE_BUF];

	if (logger.start == logger.end) {
		logger.start = logger.end = 0;
		return false;
	}

	size_t length = whole_lines(logger.queue + logger.start, logger.end - logger.start);

	memcpy(piece, logger.queue + logger.start, length);
	logger.start += length;
	pthread_mutex_unlock(&worker->lock);
	write_fully(piece, length);
	pthread_mutex_lock(&worker->lock);
	return true;
}

/* RFC 3339. Nothing in the agent depends on the wall clock: it only labels lines. */
static void format_time(char *text, size_t size)
{
	struct timespec now;
	struct tm utc;

	clock_gettime(CLOCK_REALTIME, &now);

	size_t length = strftime(text, size, "%FT%T", gmtime_r(&now.tv_sec, &utc));

	snprintf(text + length, size - length, ".%03ldZ", now.tv_nsec / (long)MSEC);
}

static size_t format_record(char *record, enum log_level level, const char *line)
{
	static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO, LOG_DEBUG};
	char time[40];
	size_t length = logger.journal ? sprintf(record, "<%d>", priorities[level]) : 0;

	format_time(time, sizeof(time));
	if (logger.json) {
		json_t *object = json_pack("{ss ss ss}", "time", time, "level",
					   log_level_names[level], "message", line);

		length += json_dumpb(object, record + length, RECORD_MAX - length, JSON_COMPACT);
		json_decref(object);
		return length + sprintf(record + length, "\n");
	}
	if (logger.journal)
		return length + sprintf(record + length, "%s\n", line);
	return sprintf(record, "%s %s: %s\n", time, log_level_names[level], line);
}

static bool enqueue(const char *bytes, size_t length)
{
	pthread_mutex_lock(&logger.worker.lock);
	if (logger.end + length > QUEUE_SIZE && logger.start) {
		memmove(logger.queue, logger.queue + logger.start, logger.end - logger.start);
		logger.end -= logger.start;
		logger.start = 0;
	}

	bool fits = logger.end + length <= QUEUE_SIZE;

	if (fits) {
		memcpy(logger.queue + logger.end, bytes, length);
		logger.end += length;
	}
	worker_wake(&logger.worker);
	return fits;
}

static void queue_line(enum log_level level, const char *line)
{
	char records[2 * RECORD_MAX], notice[80];
	size_t length = 0;

	if (logger.untold_drops) {
		snprintf(notice, sizeof(notice), "%ju log lines were dropped: nobody read them",
			 (uintmax_t)logger.untold_drops);
		length = format_record(records, LEVEL_WARNING, notice);
	}
	length += format_record(records + length, level, line);
	if (enqueue(records, length)) {
		logger.untold_drops = 0;
		return;
	}
	logger.untold_drops++;
	if (logger.drop_counter)
		++*logger.drop_counter;
}

/* systemd.exec(5): JOURNAL_STREAM holds the device and inode of the journal's socket. */
static bool is_journal(int descriptor)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char ours[48];

	if (!stream || fstat(descriptor, &status))
		return false;
	snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
	return !strcmp(stream, ours);
}

void logger_open(int descriptor)
{
	logger.descriptor = descriptor;
	logger.journal = is_journal(descriptor);
	logger.open = worker_start(&logger.worker, "log", PRIVILEGE_NONE, write_queued);
	if (logger.open)
		log_set_sink(queue_line);
}

void logger_configure(const struct config *config)
{
	logger.json = config->log_json;
	log_set_level(config->log_level);
}

void logger_count_drops(uint64_t *counter)
{
	logger.drop_counter = counter;
}

void logger_close(void)
{
	if (logger.open && worker_stop(&logger.worker, CLOSE_PATIENCE))
		log_set_sink(NULL);
	logger.open = false;
}
