/** By hundreds, from 200. A gap is a status without a name. */
const TEXTS = [
  "OK,Created,Accepted,Non-Authoritative Information,No Content,Reset Content,Partial Content,Multi-Status," +
    "Already Reported",
  "Multiple Choices,Moved Permanently,Found,See Other,Not Modified,Use Proxy,,Temporary Redirect,Permanent Redirect",
  "Bad Request,Unauthorized,Payment Required,Forbidden,Not Found,Method Not Allowed,Not Acceptable," +
    "Proxy Authentication Required,Request Timeout,Conflict,Gone,Length Required,Precondition Failed," +
    "Payload Too Large,URI Too Long,Unsupported Media Type,Range Not Satisfiable,Expectation Failed,I'm a teapot,,," +
    "Misdirected Request,Unprocessable Entity,Locked,Failed Dependency,Too Early,Upgrade Required,," +
    "Precondition Required,Too Many Requests,,Request Header Fields Too Large",
  "Internal Server Error,Not Implemented,Bad Gateway,Service Unavailable,Gateway Timeout,HTTP Version Not Supported," +
    "Variant Also Negotiates,Insufficient Storage,Loop Detected,,Not Extended,Network Authentication Required",
];

/** What a Worker's Response says when it was given no status text. */
export function statusTextOf(status: number): string {
  return status === 200 ? "OK" : (TEXTS[Math.floor(status / 100) - 2]?.split(",")[status % 100] ?? "");
}
