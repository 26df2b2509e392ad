#include "http/proxy/origin.h"

#include <openssl/pem.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#include "quic/tls/bundle.h"

static const char unix_prefix[] = "unix:";

static bool part_is(CURLU *url, CURLUPart part, const char *expected)
{
	char *text = NULL;

	curl_url_get(url, part, &text, 0);

	const bool same = text && expected ? !strcmp(text, expected) : text == expected;

	curl_free(text);
	return same;
}

static bool is_bare_url(const char *text)
{
	CURLU *url = curl_url();
	const bool bare = !curl_url_set(url, CURLUPART_URL, text, 0) &&
			  (part_is(url, CURLUPART_SCHEME, "http") ||
			   part_is(url, CURLUPART_SCHEME, "https")) &&
			  part_is(url, CURLUPART_USER, NULL) && part_is(url, CURLUPART_PATH, "/") &&
			  part_is(url, CURLUPART_QUERY, NULL);

	curl_url_cleanup(url);
	return bare;
}

static bool read_address(struct origin *origin, const char *text, struct error *error)
{
	if (!strncmp(text, unix_prefix, strlen(unix_prefix))) {
		const char *path = text + strlen(unix_prefix);
		const size_t most = sizeof(((struct sockaddr_un *)NULL)->sun_path) - 1;

		if (!*path || strlen(path) > most)
			return fail(error, "the origin's socket needs a path of 1 to %zu bytes",
				    most);
		if (!(origin->socket_path = strdup(path)))
			return fail_errno(error, "cannot set up the origin");
		text = "http://localhost";
	}
	if (!is_bare_url(text))
		return fail(error, "the origin must be http://HOST[:PORT], https://HOST[:PORT] or "
				   "unix:PATH, with no user, path or query");
	return (origin->url = strdup(text)) || fail_errno(error, "cannot set up the origin");
}

static bool write_pem(const struct bundle *bundle, struct curl_blob *blob)
{
	char *text = NULL;
	FILE *out = open_memstream(&text, &blob->len);
	bool written = out;

	for (int i = 0; written && i < sk_X509_num(bundle->certificates); i++)
		written = PEM_write_X509_AUX(out, sk_X509_value(bundle->certificates, i));
	if (out && fclose(out))
		written = false;
	blob->data = text;
	return written;
}

/* Read now, because the workers may lack the privileges. libcurl takes only clean PEM. */
static bool read_certificates(struct origin *origin, const char *path, struct error *error)
{
	struct bundle bundle;
	const bool read =
		bundle_read(&bundle, path, error) && bundle_needs_certificate(&bundle, error) &&
		(write_pem(&bundle, &origin->certificates) || fail(error, "out of memory"));

	bundle_free(&bundle);
	return read;
}

struct origin *origin_new(const char *text, const char *cacert, uint64_t timeout_us,
			  struct error *error)
{
	struct origin *origin = calloc(1, sizeof(*origin));

	if (!origin || curl_global_init(CURL_GLOBAL_DEFAULT)) {
		fail(error, "cannot set up libcurl");
		free(origin);
		return NULL;
	}
	origin->timeout_us = timeout_us ? timeout_us : 60 * US_PER_S;
	if (read_address(origin, text, error) &&
	    (!cacert || read_certificates(origin, cacert, error)))
		return origin;
	origin_free(origin);
	return NULL;
}

void origin_free(struct origin *origin)
{
	if (!origin)
		return;
	free(origin->url);
	free(origin->socket_path);
	free(origin->certificates.data);
	free(origin);
	curl_global_cleanup();
}

static bool set_trust(const struct origin *origin, CURL *easy)
{
	/* With a folder of certificates, libcurl would parse the store for each connection. */
	curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
	return !origin->certificates.len ||
	       (!curl_easy_setopt(easy, CURLOPT_CAINFO, NULL) &&
		!curl_easy_setopt(easy, CURLOPT_CAINFO_BLOB, &origin->certificates));
}

bool origin_configure(const struct origin *origin, CURL *easy)
{
	return !curl_easy_setopt(easy, CURLOPT_URL, origin->url) &&
	       !curl_easy_setopt(easy, CURLOPT_UNIX_SOCKET_PATH, origin->socket_path) &&
	       !curl_easy_setopt(easy, CURLOPT_PROXY, "") &&
	       !curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L) &&
	       !curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
	       !curl_easy_setopt(easy, CURLOPT_HTTP_CONTENT_DECODING, 0L) &&
	       !curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, (long)(64 * KIB)) &&
	       set_trust(origin, easy);
}
