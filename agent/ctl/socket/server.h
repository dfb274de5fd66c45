/*
 * Serves one request a connection, for the control socket and for HTTP. The number of clients, the
 * size of a request and the time that a client may stall are bounded, and nothing blocks.
 */
#pragma once

#include <event2/buffer.h>

#include "ctl/instance.h"

struct client;

/* Either replies and calls client_finish(), or calls client_run(). */
typedef void request_handler(struct client *client, char *request);

/* Takes over a bound socket. A request ends with `terminator`. NULL, with errno set, on failure. */
struct server *server_open(const struct instance *instance, int socket, const char *terminator,
			   request_handler *handle);
void server_close(struct server *server);

const struct instance *client_instance(const struct client *client);
struct evbuffer *client_output(const struct client *client);
/* Closes the connection once its output is sent. */
void client_finish(struct client *client);
/* Keeps the connection open until this process ends, which the client can then wait for. */
void client_hold(struct client *client);

enum job_step {
	JOB_MORE, /* go on in a later turn of the loop, once the client has kept up */
	JOB_WAIT, /* ask again shortly */
	JOB_DONE,
};

/* A reply that is made in slices, so that the loop is never away for long. */
struct job {
	enum job_step (*step)(struct client *client, void *state);
	void (*release)(void *state); /* also called if the client goes away first */
	void *state;
	enum loop_priority priority;
};

void client_run(struct client *client, struct job job);
