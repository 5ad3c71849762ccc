/* The compiled twins of the loops in lanes.py, which has the format. Part of `_framing`. */

#include "../../codec/matrix.h"

#define LACKING (-1)
#define LAST_LANE 0xffff
#define LANE_NUMBER 2        /* bytes */
#define MOST_ROWS 1024       /* more than any code has */
#define LONGEST_NUMBER 3     /* bytes of msgpack, for a count or a width */

typedef struct {
    const uint8_t *at, *end;
} Reader;

typedef struct {
    int rows, widths[MOST_ROWS];
    Py_ssize_t size; /* the bytes of one lane */
} Shape;

/* The little of msgpack that a shape needs. Each reader returns whether it found its kind. */

static int read_big_endian(Reader *in, int size, uint64_t *value) {
    if (in->end - in->at < size) return 0;
    for (*value = 0; size > 0; size--) *value = *value << 8 | *in->at++;
    return 1;
}

static int read_int(Reader *in, int64_t *value) {
    uint64_t code, bits;
    if (!read_big_endian(in, 1, &code)) return 0;
    if (code < 0x80 || code >= 0xe0) return *value = (int8_t)code, 1;
    int size = 1 << (code & 3), spare = 64 - 8 * size;
    if (code < 0xcc || code > 0xd3 || !read_big_endian(in, size, &bits)) return 0;
    *value = code >= 0xd0 ? (int64_t)(bits << spare) >> spare : (int64_t)Py_MIN(bits, INT64_MAX);
    return 1;
}

/* It reads nothing if something else is there. */
static int read_array_length(Reader *in, uint64_t *length) {
    int code = in->at < in->end ? *in->at : 0;
    if (code >> 4 == 9) return in->at++, *length = code & 15, 1;
    Reader rest = {in->at + (code != 0), in->end};
    if ((code | 1) != 0xdd || !read_big_endian(&rest, code == 0xdc ? 2 : 4, length)) return 0;
    return *in = rest, 1;
}

static uint8_t *write_int(uint8_t *to, int value) {
    if (value > 0xff) *to++ = 0xcd, *to++ = (uint8_t)(value >> 8);
    else if (value > 0x7f) *to++ = 0xcc;
    *to++ = (uint8_t)value;
    return to;
}

static int skip_to_shape(Reader *in) {
    uint64_t items;
    int64_t slot, lanes;
    return read_array_length(in, &items) && items >= 3 && read_int(in, &slot) &&
           read_int(in, &lanes);
}

static void add_rows(Shape *shape, int count, int width) {
    shape->size += (Py_ssize_t)count * Py_MAX(0, width);
    while (count-- > 0) shape->widths[shape->rows++] = width;
}

static int read_shape(Reader *in, int rows, int lane_width, Shape *shape) {
    uint64_t numbers = 2;
    int has_counts = read_array_length(in, &numbers);
    shape->rows = shape->size = 0;
    for (; numbers >= 2; numbers -= 2) {
        int64_t count = rows, width;
        if ((has_counts && !read_int(in, &count)) || !read_int(in, &width) || count < 1 ||
            count > rows - shape->rows || width < LACKING || width > lane_width)
            return 0;
        add_rows(shape, (int)count, (int)width);
    }
    return numbers == 0 && shape->rows == rows;
}

static uint8_t *write_shape(uint8_t *to, const Shape *shape) {
    int runs = 1;
    for (int row = 1; row < shape->rows; row++) runs += shape->widths[row] != shape->widths[row - 1];
    if (runs == 1) return write_int(to, shape->widths[0]);
    if (runs < 8) *to++ = (uint8_t)(0x90 | 2 * runs);
    else *to++ = 0xdc, *to++ = (uint8_t)(2 * runs >> 8), *to++ = (uint8_t)(2 * runs);
    for (int row = 0, first = 0; row < shape->rows; row++)
        if (row + 1 == shape->rows || shape->widths[row + 1] != shape->widths[row])
            to = write_int(write_int(to, row + 1 - first), shape->widths[row]), first = row + 1;
    return to;
}

static int lacks_any(const Shape *shape) {
    for (int row = 0; row < shape->rows; row++)
        if (shape->widths[row] == LACKING) return 1;
    return 0;
}

static void move_lanes(Py_buffer *matrix, int width, const Shape *shape, Py_ssize_t start,
                       Py_ssize_t stop, uint8_t *bytes, int packing) {
    for (Py_ssize_t lane = start; shape->size > 0 && lane < stop; lane++)
        for (int row = 0; row < shape->rows; row++) {
            uint8_t *symbol = ROW(*matrix, row) + lane * width;
            size_t size = Py_MAX(0, shape->widths[row]);
            packing ? memcpy(bytes, symbol, size) : memcpy(symbol, bytes, size);
            bytes += size;
        }
}

/* Opens a matrix, and reads a number for each of its rows. */
static int open_rows(PyObject *object, Py_buffer *matrix, int flags, int width, PyObject *list,
                     Py_ssize_t *numbers) {
    if (open_matrix(object, matrix, flags) < 0) return 0;
    Py_ssize_t rows = ROWS(*matrix);
    if (width < 1 || width > UINT16_MAX || rows < 1 || rows > MOST_ROWS ||
        PyList_GET_SIZE(list) != rows)
        misfit();
    for (Py_ssize_t row = 0; row < rows && !PyErr_Occurred(); row++)
        numbers[row] = PyLong_AsSsize_t(PyList_GET_ITEM(list, row));
    if (PyErr_Occurred()) PyBuffer_Release(matrix);
    return !PyErr_Occurred();
}

/* Finds a lane's shape. Returns the first lane after it that has another, or `stop`. */
static Py_ssize_t shape_at(Py_ssize_t lane, Py_ssize_t stop, int width, const Py_ssize_t *widths,
                           int rows, Shape *shape) {
    shape->rows = shape->size = 0;
    for (int row = 0; row < rows; row++) {
        Py_ssize_t left = widths[row] < 0 ? 0 : Py_MAX(0, widths[row] - lane * width);
        if (left > 0) stop = Py_MIN(stop, Py_MAX(lane + 1, widths[row] / width));
        add_rows(shape, 1, widths[row] < 0 ? LACKING : (int)Py_MIN(width, left));
    }
    return stop;
}

static uint8_t *append(uint8_t *to, const uint8_t *from, const uint8_t *end) {
    return (uint8_t *)memcpy(to, from, end - from) + (end - from);
}

static uint8_t *write_lane_number(uint8_t *to, Py_ssize_t lane) {
    return to[0] = (uint8_t)(lane >> 8), to[1] = (uint8_t)lane, to + LANE_NUMBER;
}

static PyObject *pack_lanes(PyObject *module, PyObject *args) {
    PyObject *object, *list;
    Py_buffer matrix;
    Py_ssize_t widths[MOST_ROWS], start, stop, head_size, room;
    const uint8_t *head;
    int width;
    int64_t stand_in;
    if (!PyArg_ParseTuple(args, "OiO!nny#n", &object, &width, &PyList_Type, &list, &start, &stop,
                          &head, &head_size, &room))
        return NULL;
    Reader before = {head, head + head_size};
    int fits = skip_to_shape(&before) && start >= 0 && stop <= LAST_LANE && room >= 0;
    Reader after = before;
    if (!fits || !read_int(&after, &stand_in)) return misfit();
    if (!open_rows(object, &matrix, 0, width, list, widths)) return NULL;
    int rows = (int)ROWS(matrix);
    PyObject *bodies = PyList_New(0);
    for (Py_ssize_t last; bodies != NULL && start < stop; start = last) {
        Shape shape;
        uint8_t packed[(1 + 2 * MOST_ROWS) * LONGEST_NUMBER];
        last = shape_at(start, stop, width, widths, rows, &shape);
        Py_ssize_t around = (before.at - head) + (after.end - after.at) + LANE_NUMBER;
        uint8_t *packed_end = write_shape(packed, &shape);
        if (around + (packed_end - packed) + Py_MAX(LANE_NUMBER, shape.size) > room) {
            if (lacks_any(&shape)) continue;
            shape.rows = shape.size = 0;
            add_rows(&shape, rows, width);
            packed_end = write_shape(packed, &shape);
        }
        Py_ssize_t skip = around + (packed_end - packed);
        Py_ssize_t together = shape.size ? (room - skip) / shape.size : last - start;
        if (together < 1 || (shape.size && last > COLUMNS(matrix) / width))
            Py_SETREF(bodies, misfit());
        for (Py_ssize_t lane = start; bodies != NULL && lane < last; lane += together) {
            Py_ssize_t count = Py_MIN(together, last - lane);
            PyObject *body = PyBytes_FromStringAndSize(
                NULL, skip + (shape.size ? count * shape.size : LANE_NUMBER));
            if (body != NULL) {
                uint8_t *to = append((uint8_t *)PyBytes_AS_STRING(body), head, before.at);
                to = append(append(to, packed, packed_end), after.at, after.end);
                to = write_lane_number(to, lane);
                if (shape.size) move_lanes(&matrix, width, &shape, lane, lane + count, to, 1);
                else write_lane_number(to, last);
            }
            if (body == NULL || PyList_Append(bodies, body) < 0) Py_CLEAR(bodies);
            Py_XDECREF(body);
        }
    }
    PyBuffer_Release(&matrix);
    return bodies;
}

/* Walks the bodies of a stretch. The fields from `shape` on are those of the last one taken. */
typedef struct {
    PyObject *bodies;
    Py_ssize_t index, head_size, lanes;
    int rows, width;
    Reader before, after; /* what the first head has around its shape */
    Shape first, shape;
    Py_ssize_t start, stop;
    const uint8_t *symbols;
} Stretch;

static int body_at(Stretch *stretch, Reader *in) {
    if (stretch->index < 0 || stretch->index >= PyList_GET_SIZE(stretch->bodies)) return 0;
    PyObject *body = PyList_GET_ITEM(stretch->bodies, stretch->index);
    if (!PyBytes_Check(body)) return 0;
    in->at = (const uint8_t *)PyBytes_AS_STRING(body), in->end = in->at + PyBytes_GET_SIZE(body);
    return 1;
}

static int begin(Stretch *stretch) {
    Reader in;
    uint64_t lane;
    if (!body_at(stretch, &in) || stretch->head_size < 0 || stretch->head_size > in.end - in.at)
        return 0;
    Reader head = {in.at, in.at + stretch->head_size}, tail = {head.end, in.end};
    if (!skip_to_shape(&head)) return 0;
    stretch->before = (Reader){in.at, head.at};
    if (!read_shape(&head, stretch->rows, stretch->width, &stretch->first) ||
        !read_big_endian(&tail, LANE_NUMBER, &lane))
        return 0;
    stretch->after = head, stretch->stop = (Py_ssize_t)lane;
    return 1;
}

static int read_same(Reader *in, Reader same) {
    Py_ssize_t size = same.end - same.at;
    if (in->end - in->at < size || memcmp(in->at, same.at, size) != 0) return 0;
    return in->at += size, 1;
}

static int take_next(Stretch *stretch) {
    Reader in;
    Shape *shape = &stretch->shape;
    uint64_t start, stop;
    if (!body_at(stretch, &in) || !read_same(&in, stretch->before) ||
        !read_shape(&in, stretch->rows, stretch->width, shape) || !read_same(&in, stretch->after) ||
        !read_big_endian(&in, LANE_NUMBER, &start) || (Py_ssize_t)start != stretch->stop)
        return 0;
    for (int row = 0; row < shape->rows; row++)
        if ((shape->widths[row] == LACKING) != (stretch->first.widths[row] == LACKING)) return 0;
    if (shape->size > 0) {
        stop = start + (in.end - in.at) / shape->size;
        if ((in.end - in.at) % shape->size || (Py_ssize_t)stop > stretch->lanes) return 0;
    } else if (!read_big_endian(&in, LANE_NUMBER, &stop)) {
        return 0;
    }
    if (stop <= start) return 0;
    stretch->start = (Py_ssize_t)start, stretch->stop = (Py_ssize_t)stop, stretch->symbols = in.at;
    return stretch->index++, 1;
}

static PyObject *find_stretch(PyObject *module, PyObject *args) {
    Stretch stretch;
    if (!PyArg_ParseTuple(args, "O!nniin", &PyList_Type, &stretch.bodies, &stretch.index,
                          &stretch.head_size, &stretch.rows, &stretch.width, &stretch.lanes))
        return NULL;
    if (stretch.rows < 1 || stretch.rows > MOST_ROWS) return misfit();
    if (!begin(&stretch) || !take_next(&stretch)) return Py_BuildValue("(iii[])", 0, 0, 0);
    Py_ssize_t start = stretch.start, count = 1;
    while (take_next(&stretch)) count++;
    PyObject *lacking = PyList_New(0);
    for (int row = 0; lacking != NULL && row < stretch.rows; row++) {
        if (stretch.first.widths[row] != LACKING) continue;
        PyObject *number = PyLong_FromLong(row);
        if (number == NULL || PyList_Append(lacking, number) < 0) Py_CLEAR(lacking);
        Py_XDECREF(number);
    }
    return Py_BuildValue("(nnnN)", count, start, stretch.stop, lacking);
}

static PyObject *unpack_lanes(PyObject *module, PyObject *args) {
    PyObject *object, *list;
    Py_buffer matrix;
    Py_ssize_t widths[MOST_ROWS];
    Stretch stretch;
    if (!PyArg_ParseTuple(args, "OiO!O!n", &object, &stretch.width, &PyList_Type, &list,
                          &PyList_Type, &stretch.bodies, &stretch.head_size) ||
        !open_rows(object, &matrix, PyBUF_WRITABLE, stretch.width, list, widths))
        return NULL;
    int width = stretch.width, rows = stretch.rows = (int)ROWS(matrix);
    stretch.index = 0, stretch.lanes = COLUMNS(matrix) / width;
    for (int more = begin(&stretch); more && (more = take_next(&stretch));) {
        Shape *shape = &stretch.shape;
        move_lanes(&matrix, width, shape, stretch.start, stretch.stop, (uint8_t *)stretch.symbols, 0);
        for (int row = 0; row < rows; row++)
            if (shape->widths[row] > 0)
                widths[row] = Py_MAX(widths[row], (stretch.stop - 1) * width + shape->widths[row]);
    }
    PyBuffer_Release(&matrix);
    return list_of(widths, rows);
}

PyMethodDef lane_functions[] = {
    {"pack_lanes", pack_lanes, METH_VARARGS, NULL},
    {"find_stretch", find_stretch, METH_VARARGS, NULL},
    {"unpack_lanes", unpack_lanes, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
