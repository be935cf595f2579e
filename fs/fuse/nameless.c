/*
 * O_TMPFILE. libfuse has a handler for it only from 3.17 on. But the request and its reply have the
 * form of CREATE's, which phfs does not serve, so with any version it goes to that handler.
 */
#include <linux/fuse.h>

#include "fs/fuse/adapter.h"

void adapter_disguise_tmpfile(struct fuse_in_header *header)
{
    if (header->opcode == FUSE_CREATE)
        header->opcode = ADAPTER_OPCODE_NONE;
    else if (header->opcode == ADAPTER_OPCODE_TMPFILE)
        header->opcode = FUSE_CREATE;
}

static void on_tmpfile(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                       struct fuse_file_info *file)
{
    (void)name;
    struct server *server = server_of(request);
    const struct volume_caller caller = caller_of(request);
    struct volume_attr attr;
    const int error = volume_make_nameless(server->volume, &caller, parent, mode, &attr);
    if (error < 0) {
        reply_status(request, error);
        return;
    }
    const struct fuse_entry_param entry = adapter_entry(server, &attr, false);
    file->keep_cache = 1;
    if (fuse_reply_create(request, &entry, file) != 0)
        volume_forget(server->volume, attr.ino, 1);
}

void adapter_add_nameless(struct fuse_lowlevel_ops *ops)
{
    ops->create = on_tmpfile;
}
