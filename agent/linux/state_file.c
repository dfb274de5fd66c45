#include "linux/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uthash.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/path.h"
#include "linux/worker.h"

#define FILE_NAME "state"
#define NEXT_NAME "state.new"
#define MAGIC "pimlatch-state "
#define FIRST_LINE MAGIC "1"
#define LAST_LINE "end"
#define FACTS_MAX 65536
/* Far more than our own facts need, since a later release may have longer ones. */
#define LINE_SIZE 4096
#define REVIEW_DELAY SEC_NS
#define CLOSE_PATIENCE (2 * SEC_NS)

struct state_line {
	UT_hash_handle hh;
	char text[];
};

struct state_file {
	char *directory;
	struct clock *clock;
	struct state_line *facts;
	struct timer save, review;
	uint64_t *failures;
	bool failing;

	struct worker worker;
	bool has_worker;
	char *unwritten; /* this and the next two are under the worker's lock */
	bool writing;
	int error; /* of the latest write */
};

struct state_fact state_fact(const char *format, ...)
{
	struct state_fact fact;

	text_format(fact.text, format);
	return fact;
}

static struct state_line *find_fact(const struct state_file *state, const char *text)
{
	struct state_line *fact;

	HASH_FIND_STR(state->facts, text, fact);
	return fact;
}

static void add_fact(struct state_file *state, const char *text)
{
	size_t size = strlen(text) + 1;
	struct state_line *fact = xcalloc(1, sizeof(*fact) + size);

	memcpy(fact->text, text, size);
	HASH_ADD_STR(state->facts, text, fact);
}

static bool read_line(FILE *file, char line[LINE_SIZE])
{
	char *newline = fgets(line, LINE_SIZE, file) ? strchr(line, '\n') : NULL;

	if (newline)
		*newline = '\0';
	return newline;
}

/* Returns NULL, or what is wrong with the file. */
static const char *read_facts(struct state_file *state, FILE *file)
{
	char line[LINE_SIZE];

	if (!read_line(file, line) || strncmp(line, MAGIC, strlen(MAGIC)) != 0)
		return "it is damaged";
	if (strcmp(line, FIRST_LINE) != 0)
		return "it has the format of another release";
	for (int count = 0; count < FACTS_MAX && read_line(file, line); count++) {
		if (!strcmp(line, LAST_LINE))
			return NULL;
		if (!find_fact(state, line))
			add_fact(state, line);
	}
	return "it is damaged";
}

static void load(struct state_file *state)
{
	struct path path = path_of(state->directory, FILE_NAME);
	FILE *file = fopen(path.text, "re");

	if (!file && errno == ENOENT)
		return;

	const char *problem = file ? read_facts(state, file) : strerror(errno);

	if (file)
		fclose(file);
	if (problem) {
		hash_free(state->facts, free);
		log_warning("ignoring %s: %s; a drained LAN must be drained again", path.text,
			    problem);
	}
}

static void make_directory(const char *directory)
{
	struct path copy = path_of(directory, "");

	mkdir(dirname(copy.text), 0755);
	mkdir(directory, 0755);
}

/* These two return 0, or an errno. */
static int write_synced(const char *path, const char *text)
{
	FILE *file = fopen(path, "we");

	if (!file)
		return errno;

	int error = fputs(text, file) == EOF || fflush(file) || fsync(fileno(file)) ? errno : 0;

	fclose(file);
	return error;
}

static int replace_file(const char *directory, const char *text)
{
	struct path next = path_of(directory, NEXT_NAME);

	make_directory(directory);

	int error = write_synced(next.text, text);

	if (!error && rename(next.text, path_of(directory, FILE_NAME).text))
		error = errno;
	if (error) {
		unlink(next.text);
		return error;
	}

	int folder = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (folder >= 0) {
		fsync(folder);
		close(folder);
	}
	return 0;
}

static bool write_unwritten(struct worker *worker)
{
	struct state_file *state = container_of(worker, struct state_file, worker);
	char *text = state->unwritten;

	if (!text)
		return false;
	state->unwritten = NULL;
	state->writing = true;
	pthread_mutex_unlock(&worker->lock);

	int error = replace_file(state->directory, text);

	free(text);
	pthread_mutex_lock(&worker->lock);
	state->writing = false;
	state->error = error;
	return true;
}

static char *format_facts(const struct state_file *state)
{
	size_t size = sizeof(FIRST_LINE "\n" LAST_LINE "\n");

	for (const struct state_line *fact = state->facts; fact; fact = fact->hh.next)
		size += strlen(fact->text) + 1;

	char *text = xcalloc(1, size), *end = stpcpy(text, FIRST_LINE "\n");

	for (const struct state_line *fact = state->facts; fact; fact = fact->hh.next)
		end += sprintf(end, "%s\n", fact->text);
	stpcpy(end, LAST_LINE "\n");
	return text;
}

static void report(struct state_file *state, int error)
{
	if (error && !state->failing)
		log_warning("cannot write %s/" FILE_NAME ": %s; forwarding goes on, but until this "
			    "is mended a restart forgets a drain",
			    state->directory, strerror(error));
	else if (!error && state->failing)
		log_info("%s/" FILE_NAME " is written again", state->directory);
	*state->failures += error != 0;
	state->failing = error != 0;
}

static timer_fn review;

static void save(struct timer *timer)
{
	struct state_file *state = container_of(timer, struct state_file, save);
	char *text = format_facts(state);

	pthread_mutex_lock(&state->worker.lock);
	free(state->unwritten);
	state->unwritten = text;
	worker_wake(&state->worker);
	timer_lower(state->clock, &state->review, REVIEW_DELAY, review);
}

/* Tells how the latest write went, and repeats one that failed. */
static void review(struct timer *timer)
{
	struct state_file *state = container_of(timer, struct state_file, review);

	pthread_mutex_lock(&state->worker.lock);

	bool busy = state->unwritten || state->writing;
	int error = state->error;

	pthread_mutex_unlock(&state->worker.lock);
	if (busy) {
		timer_start(state->clock, timer, REVIEW_DELAY, review);
		return;
	}
	report(state, error);
	if (error)
		save(&state->save);
}

struct state_file *state_file_open(const char *directory, struct clock *clock, uint64_t *failures)
{
	struct state_file *state = xcalloc(1, sizeof(*state));

	state->directory = xstrdup(directory);
	state->clock = clock;
	state->failures = failures;
	load(state);
	state->has_worker = worker_start(&state->worker, "state", PRIVILEGE_NONE, write_unwritten);
	if (!state->has_worker)
		report(state, errno);
	return state;
}

void state_file_close(struct state_file *state)
{
	if (timer_running(&state->save) || state->failing)
		save(&state->save);
	timer_stop(state->clock, &state->save);
	timer_stop(state->clock, &state->review);
	hash_free(state->facts, free);
	if (state->has_worker && !worker_stop(&state->worker, CLOSE_PATIENCE)) {
		report(state, ETIMEDOUT);
		return;
	}
	if (state->error)
		report(state, state->error);
	free(state->unwritten);
	free(state->directory);
	free(state);
}

bool state_file_remove(const char *directory)
{
	unlink(path_of(directory, NEXT_NAME).text);
	if (unlink(path_of(directory, FILE_NAME).text) && errno != ENOENT) {
		log_error("cannot remove %s/" FILE_NAME ": %s", directory, strerror(errno));
		return false;
	}
	rmdir(directory); /* It stays if it is a mount point, or holds files of others. */
	return true;
}

bool state_file_has(const struct state_file *state, const char *fact)
{
	return find_fact(state, fact);
}

void state_file_set(struct state_file *state, const char *text, bool holds)
{
	struct state_line *fact = find_fact(state, text);

	if (holds == (fact != NULL))
		return;
	if (holds) {
		add_fact(state, text);
	} else {
		HASH_DEL(state->facts, fact);
		free(fact);
	}
	timer_lower(state->clock, &state->save, 0, save);
}
