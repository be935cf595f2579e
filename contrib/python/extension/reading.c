/* Reads whole files by path, into bytes objects. */
#include "contrib/python/extension/module.h"

#include <errno.h>
#include <phfs/batch.h>

struct single_read {
    struct call call;
    PyObject *bytes;
    /* Copying this much costs less than taking the GIL to make the bytes first. */
    char small[32 * 1024];
};

struct multiple_read {
    struct call call;
    struct path *paths;
    struct phfs_read *reads;
    PyObject **contents;
};

/* Makes an object for each entry that was found, and lends its room to the library. */
static int supply_bytes(struct call *call, struct phfs_read *reads, size_t count, PyObject **out)
{
    if (call->has_raised)
        return -EINTR;
    PyEval_RestoreThread(call->thread);
    for (size_t i = 0; i < count && !call->has_raised; i++) {
        if (reads[i].error != 0)
            continue;
        out[i] = new_bytes(reads[i].length);
        call->has_raised = out[i] == NULL;
        reads[i].buffer = out[i] != NULL ? PyBytes_AsString(out[i]) : NULL;
    }
    call->thread = PyEval_SaveThread();
    return call->has_raised ? -ENOMEM : 0;
}

static int supply_one(void *context, struct phfs_read *read, size_t count)
{
    struct single_read *single = context;
    if (read->length > sizeof single->small)
        return supply_bytes(&single->call, read, count, &single->bytes);
    read->buffer = single->small;
    return 0;
}

PyObject *volume_read_file(PyObject *self, PyObject *key)
{
    SCOPED_PATH path = {0};
    struct single_read single;
    struct phfs_volume *volume;
    if (!to_path(key, &path) || (volume = call_begin(&single.call, self)) == NULL)
        return NULL;
    single.bytes = NULL;
    struct phfs_read read = {.size = sizeof read, .path = path.bytes};
    const int result = phfs_volume_read_file(volume, &read, 0, supply_one, &single);
    if (!call_end(&single.call, result, ABOUT_KEY, key)) {
        Py_XDECREF(single.bytes);
        return NULL;
    }
    if (single.bytes != NULL)
        return cut_bytes(single.bytes, (size_t)read.length);
    return PyBytes_FromStringAndSize(single.small, (Py_ssize_t)read.length);
}

static int supply_many(void *context, struct phfs_read *reads, size_t count)
{
    struct multiple_read *many = context;
    return supply_bytes(&many->call, reads, count, many->contents);
}

static PyObject *take_result(struct multiple_read *many, size_t index, bool keeps_errors)
{
    const struct phfs_read *read = &many->reads[index];
    PyObject *bytes = many->contents[index];
    if (read->error == 0) {
        many->contents[index] = NULL;
        return cut_bytes(bytes, (size_t)read->length);
    }
    PyObject *error = call_error(&many->call, read->error, ABOUT_KEY, many->paths[index].given);
    return keeps_errors ? error : raise_error(error);
}

static PyObject *read_files(PyObject *self, struct multiple_read *many, PyObject *keys,
                            size_t count, bool keeps_errors)
{
    for (size_t i = 0; i < count; i++) {
        if (!to_path(PyTuple_GetItem(keys, (Py_ssize_t)i), &many->paths[i]))
            return NULL;
        many->reads[i] =
            (struct phfs_read){.size = sizeof(struct phfs_read), .path = many->paths[i].bytes};
    }
    struct phfs_volume *volume = call_begin(&many->call, self);
    if (volume == NULL)
        return NULL;
    const int result = phfs_volume_read_many(volume, many->reads, count, 0, supply_many, many);
    if (!call_end(&many->call, result, ABOUT_IMAGE, NULL))
        return NULL;
    PyObject *results = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; results != NULL && i < count; i++)
        results = fill_list(results, i, take_result(many, i, keeps_errors));
    return results;
}

PyObject *volume_read_files(PyObject *self, PyObject *arguments)
{
    PyObject *keys;
    int keeps_errors;
    if (!PyArg_ParseTuple(arguments, "O!p", &PyTuple_Type, &keys, &keeps_errors))
        return NULL;
    const size_t count = (size_t)PyTuple_Size(keys);
    struct multiple_read many = {.paths = PyMem_Calloc(count, sizeof(struct path)),
                                 .reads = PyMem_Calloc(count, sizeof(struct phfs_read)),
                                 .contents = PyMem_Calloc(count, sizeof(PyObject *))};
    const bool has_room = many.paths != NULL && many.reads != NULL && many.contents != NULL;
    PyObject *results =
        has_room ? read_files(self, &many, keys, count, keeps_errors) : PyErr_NoMemory();
    for (size_t i = 0; has_room && i < count; i++) {
        path_release(&many.paths[i]);
        Py_XDECREF(many.contents[i]);
    }
    PyMem_Free(many.paths);
    PyMem_Free(many.reads);
    PyMem_Free(many.contents);
    return results;
}
