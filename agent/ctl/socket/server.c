#include "ctl/socket/server.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"

#define CLIENTS_MAX 64
#define REQUEST_MAX 8192
#define OUTPUT_HIGH_WATER (64 * 1024)

static const struct timeval request_timeout = {.tv_sec = 5}, stall_timeout = {.tv_sec = 60},
			    poll_period = {.tv_usec = 10000}, accept_pause = {.tv_sec = 1}, at_once;

struct server {
	const struct instance *instance;
	struct evconnlistener *listener;
	struct event *resume;
	const char *terminator;
	request_handler *handle;
	struct client *clients; /* the one that has been quiet for longest is first */
	size_t client_count;
	struct throttle throttle;
};

struct client {
	struct client *prev, *next;
	struct server *server;
	struct bufferevent *stream;
	struct event *turn;
	struct job job;
	bool finished;
};

const struct instance *client_instance(const struct client *client)
{
	return client->server->instance;
}

struct evbuffer *client_output(const struct client *client)
{
	return bufferevent_get_output(client->stream);
}

static void client_free(struct client *client)
{
	DL_DELETE(client->server->clients, client);
	client->server->client_count--;
	if (client->job.release)
		client->job.release(client->job.state);
	event_free(client->turn);

	int socket = bufferevent_getfd(client->stream);

	bufferevent_free(client->stream);
	close(socket);
	free(client);
}

static void note_progress(struct client *client)
{
	DL_DELETE(client->server->clients, client);
	DL_APPEND(client->server->clients, client);
}

void client_finish(struct client *client)
{
	client->finished = true;
	evtimer_add(client->turn, &at_once);
}

void client_hold(struct client *client)
{
	fcntl(bufferevent_getfd(client->stream), F_DUPFD_CLOEXEC, 0);
}

void client_run(struct client *client, struct job job)
{
	client->job = job;
	event_priority_set(client->turn, job.priority);
	evtimer_add(client->turn, &at_once);
}

/* Always reached by a timer: an event made active would run again before the loop polls. */
static void take_turn(evutil_socket_t socket UNUSED, short events UNUSED, void *context)
{
	struct client *client = context;
	size_t pending = evbuffer_get_length(client_output(client));

	note_progress(client);
	if (client->finished && !pending)
		client_free(client);
	else if (!client->finished && pending < OUTPUT_HIGH_WATER) {
		loop_tick(client->server->instance->loop);

		enum job_step step = client->job.step(client, client->job.state);

		client->finished = step == JOB_DONE;
		evtimer_add(client->turn, step == JOB_WAIT ? &poll_period : &at_once);
	}
}

static void on_drained(struct bufferevent *stream UNUSED, void *context)
{
	struct client *client = context;

	if ((client->finished || client->job.step) && !evtimer_pending(client->turn, NULL))
		evtimer_add(client->turn, &at_once);
}

static void on_readable(struct bufferevent *stream, void *context)
{
	struct client *client = context;
	struct server *server = client->server;
	struct evbuffer *input = bufferevent_get_input(stream);
	ssize_t end =
		evbuffer_search(input, server->terminator, strlen(server->terminator), NULL).pos;
	char request[REQUEST_MAX];

	if (end < 0 || end >= REQUEST_MAX) {
		if (evbuffer_get_length(input) >= REQUEST_MAX)
			client_free(client);
		return;
	}
	evbuffer_remove(input, request, end);
	request[end] = '\0';
	bufferevent_disable(stream, EV_READ);
	loop_tick(server->instance->loop);
	server->handle(client, request);
}

static void on_ended(struct bufferevent *stream UNUSED, short events UNUSED, void *context)
{
	client_free(context);
}

static void on_accept(struct evconnlistener *listener UNUSED, evutil_socket_t socket,
		      struct sockaddr *peer UNUSED, int peer_length UNUSED, void *context)
{
	struct server *server = context;
	struct client *client = xcalloc(1, sizeof(*client));

	/* Stalled clients must not be able to lock an operator out. */
	if (server->client_count == CLIENTS_MAX)
		client_free(server->clients);
	client->server = server;
	client->stream = bufferevent_socket_new(server->instance->loop->events, socket, 0);
	client->turn = evtimer_new(server->instance->loop->events, take_turn, client);
	DL_APPEND(server->clients, client);
	server->client_count++;
	bufferevent_setcb(client->stream, on_readable, on_drained, on_ended, client);
	bufferevent_setwatermark(client->stream, EV_READ, 0, REQUEST_MAX);
	bufferevent_set_timeouts(client->stream, &request_timeout, &stall_timeout);
	bufferevent_enable(client->stream, EV_READ);
}

/* Out of descriptors, the socket stays readable: pause, or the loop would spin. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
	struct server *server = context;

	log_throttled(&server->throttle, loop_now(), "cannot accept a client: %s", strerror(errno));
	evconnlistener_disable(listener);
	evtimer_add(server->resume, &accept_pause);
}

static void resume_accepting(evutil_socket_t socket UNUSED, short events UNUSED, void *context)
{
	evconnlistener_enable(context);
}

struct server *server_open(const struct instance *instance, int socket, const char *terminator,
			   request_handler *handle)
{
	struct server *server = xcalloc(1, sizeof(*server));

	*server = (struct server){.instance = instance, .terminator = terminator, .handle = handle};
	server->listener = evconnlistener_new(instance->loop->events, on_accept, server,
					      LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
					      CLIENTS_MAX, socket);
	if (!server->listener) {
		free(server);
		return NULL;
	}
	evconnlistener_set_error_cb(server->listener, on_accept_error);
	server->resume = evtimer_new(instance->loop->events, resume_accepting, server->listener);
	return server;
}

void server_close(struct server *server)
{
	struct client *client, *next;

	if (!server)
		return;
	DL_FOREACH_SAFE(server->clients, client, next) {
		struct evbuffer *output = client_output(client);

		/* The answer to `stop` may not have left yet. */
		send(bufferevent_getfd(client->stream), evbuffer_pullup(output, -1),
		     evbuffer_get_length(output), MSG_DONTWAIT | MSG_NOSIGNAL);
		client_free(client);
	}
	event_free(server->resume);
	evconnlistener_free(server->listener);
	free(server);
}
