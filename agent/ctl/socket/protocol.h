/*
 * The control protocol, which is private to this program. A client sends one line of JSON:
 *
 *   {"command": "drain", "operands": ["eth1"], "flag": true}
 *
 * where `flag` is the command's one switch, such as --force. The agent answers with any number of
 * lines {"row": {...}} and {"note": "text"}, and then with {"ok": true} or {"error": "text"}.
 */
#pragma once

#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

/* An instance has NAME.sock and NAME.lock there. */
#define RUN_DIRECTORY "/run/pimlatch"

/* An election bounds its own wait for a successor, well within this. */
#define DRAIN_SECONDS_MAX 120

static inline struct sockaddr_un control_address(const char *instance)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	snprintf(address.sun_path, sizeof(address.sun_path), RUN_DIRECTORY "/%s.sock", instance);
	return address;
}
