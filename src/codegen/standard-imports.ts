// The schemas that come with Cap'n Proto, as of its 1.x releases. Names, ordinals and ids are fixed by the format.

const file = (id: string, namespace: string, body: string) =>
  `@0x${id};\n$import "/capnp/c++.capnp".namespace("${namespace}");\n${body}`;

const CXX = `@0xbdf87d7bb8304e81;
$namespace("capnp::annotations");
annotation namespace(file) :Text;
annotation name(field, enumerant, struct, enum, interface, method, param, group, union) :Text;
annotation allowCancellation(interface, method, file) :Void;
`;

const STREAM = "struct StreamResult @0x995f9a3377c0b16e {}";

const PERSISTENT = `
interface Persistent @0xc8cb212fcd9f5691 (SturdyRef, Owner) {
  save @0 SaveParams -> SaveResults;
  struct SaveParams { sealFor @0 :Owner; }
  struct SaveResults { sturdyRef @0 :SturdyRef; }
}
annotation persistent(interface, field) :Void;
`;

const JSON_SCHEMA = `
struct Value {
  union {
    null @0 :Void; boolean @1 :Bool; number @2 :Float64; string @3 :Text;
    array @4 :List(Value); object @5 :List(Field); call @6 :Call; raw @7 :Text;
  }
  struct Field { name @0 :Text; value @1 :Value; }
  struct Call { function @0 :Text; params @1 :List(Value); }
}
annotation name @0xfa5b1fd61c2e7c3d (field, enumerant, method, group, union) :Text;
annotation flatten @0x82d3e852af0336bf (field, group, union) :FlattenOptions;
struct FlattenOptions { prefix @0 :Text = ""; }
annotation discriminator @0xcfa794e8d19a0162 (struct, union) :DiscriminatorOptions;
struct DiscriminatorOptions { name @0 :Text; valueName @1 :Text; }
annotation base64 @0xd7d879450a253e4b (field) :Void;
annotation hex @0xf061e22f0ae5c7b5 (field) :Void;
annotation notification @0xa0a054dea32fd98c (method) :Void;
`;

const TWO_PARTY = `
enum Side { server @0; client @1; }
struct VatId { side @0 :Side; }
struct ProvisionId { joinId @0 :UInt32; }
struct RecipientId {}
struct ThirdPartyCapId {}
struct JoinKeyPart { joinId @0 :UInt32; partCount @1 :UInt16; partNum @2 :UInt16; }
struct JoinResult { joinId @0 :UInt32; succeeded @1 :Bool; cap @2 :AnyPointer; }
`;

const RPC = `
using QuestionId = UInt32; using AnswerId = UInt32; using ExportId = UInt32; using ImportId = UInt32;
using SturdyRef = AnyPointer; using ProvisionId = AnyPointer; using RecipientId = AnyPointer;
using ThirdPartyCapId = AnyPointer; using JoinKeyPart = AnyPointer; using JoinResult = AnyPointer;
struct Message {
  union {
    unimplemented @0 :Message; abort @1 :Exception; bootstrap @8 :Bootstrap; call @2 :Call; return @3 :Return;
    finish @4 :Finish; resolve @5 :Resolve; release @6 :Release; disembargo @13 :Disembargo;
    obsoleteSave @7 :AnyPointer; obsoleteDelete @9 :AnyPointer; provide @10 :Provide; accept @11 :Accept; join @12 :Join;
  }
}
struct Bootstrap { questionId @0 :QuestionId; deprecatedObjectId @1 :AnyPointer; }
struct Call {
  questionId @0 :QuestionId; target @1 :MessageTarget; interfaceId @2 :UInt64; methodId @3 :UInt16;
  allowThirdPartyTailCall @8 :Bool = false; noPromisePipelining @9 :Bool = false; onlyPromisePipeline @10 :Bool = false;
  params @4 :Payload;
  sendResultsTo :union { caller @5 :Void; yourself @6 :Void; thirdParty @7 :RecipientId; }
}
struct Return {
  answerId @0 :AnswerId; releaseParamCaps @1 :Bool = true; noFinishNeeded @8 :Bool = false;
  union {
    results @2 :Payload; exception @3 :Exception; canceled @4 :Void; resultsSentElsewhere @5 :Void;
    takeFromOtherQuestion @6 :QuestionId; acceptFromThirdParty @7 :ThirdPartyCapId;
  }
}
struct Finish {
  questionId @0 :QuestionId; releaseResultCaps @1 :Bool = true; requireEarlyCancellationWorkaround @2 :Bool = true;
}
struct Resolve { promiseId @0 :ExportId; union { cap @1 :CapDescriptor; exception @2 :Exception; } }
struct Release { id @0 :ImportId; referenceCount @1 :UInt32; }
struct Disembargo {
  target @0 :MessageTarget;
  using EmbargoId = UInt32;
  context :union { senderLoopback @1 :EmbargoId; receiverLoopback @2 :EmbargoId; accept @3 :Void; provide @4 :QuestionId; }
}
struct Provide { questionId @0 :QuestionId; target @1 :MessageTarget; recipient @2 :RecipientId; }
struct Accept { questionId @0 :QuestionId; provision @1 :ProvisionId; embargo @2 :Bool; }
struct Join { questionId @0 :QuestionId; target @1 :MessageTarget; keyPart @2 :JoinKeyPart; }
struct MessageTarget { union { importedCap @0 :ImportId; promisedAnswer @1 :PromisedAnswer; } }
struct Payload { content @0 :AnyPointer; capTable @1 :List(CapDescriptor); }
struct CapDescriptor {
  union {
    none @0 :Void; senderHosted @1 :ExportId; senderPromise @2 :ExportId; receiverHosted @3 :ImportId;
    receiverAnswer @4 :PromisedAnswer; thirdPartyHosted @5 :ThirdPartyCapDescriptor;
  }
  attachedFd @6 :UInt8 = 0xff;
}
struct PromisedAnswer {
  questionId @0 :QuestionId; transform @1 :List(Op);
  struct Op { union { noop @0 :Void; getPointerField @1 :UInt16; } }
}
struct ThirdPartyCapDescriptor { id @0 :ThirdPartyCapId; vineId @1 :ExportId; }
struct Exception {
  reason @0 :Text; type @3 :Type; obsoleteIsCallersFault @1 :Bool; obsoleteDurability @2 :UInt16; trace @4 :Text;
  enum Type { failed @0; overloaded @1; disconnected @2; unimplemented @3; }
}
`;

const SCHEMA = `
using Id = UInt64;
struct Node {
  id @0 :Id; displayName @1 :Text; displayNamePrefixLength @2 :UInt32; scopeId @3 :Id;
  parameters @32 :List(Parameter); isGeneric @33 :Bool; nestedNodes @4 :List(NestedNode); annotations @5 :List(Annotation);
  union {
    file @6 :Void;
    struct :group {
      dataWordCount @7 :UInt16; pointerCount @8 :UInt16; preferredListEncoding @9 :ElementSize; isGroup @10 :Bool;
      discriminantCount @11 :UInt16; discriminantOffset @12 :UInt32; fields @13 :List(Field);
    }
    enum :group { enumerants @14 :List(Enumerant); }
    interface :group { methods @15 :List(Method); superclasses @31 :List(Superclass); }
    const :group { type @16 :Type; value @17 :Value; }
    annotation :group {
      type @18 :Type; targetsFile @19 :Bool; targetsConst @20 :Bool; targetsEnum @21 :Bool; targetsEnumerant @22 :Bool;
      targetsStruct @23 :Bool; targetsField @24 :Bool; targetsUnion @25 :Bool; targetsGroup @26 :Bool;
      targetsInterface @27 :Bool; targetsMethod @28 :Bool; targetsParam @29 :Bool; targetsAnnotation @30 :Bool;
    }
  }
  struct Parameter { name @0 :Text; }
  struct NestedNode { name @0 :Text; id @1 :Id; }
  struct SourceInfo { id @0 :Id; docComment @1 :Text; members @2 :List(Member); struct Member { docComment @0 :Text; } }
}
struct Field {
  name @0 :Text; codeOrder @1 :UInt16; annotations @2 :List(Annotation);
  const noDiscriminant :UInt16 = 0xffff;
  discriminantValue @3 :UInt16 = Field.noDiscriminant;
  union {
    slot :group { offset @4 :UInt32; type @5 :Type; defaultValue @6 :Value; hadExplicitDefault @10 :Bool; }
    group :group { typeId @7 :Id; }
  }
  ordinal :union { implicit @8 :Void; explicit @9 :UInt16; }
}
struct Enumerant { name @0 :Text; codeOrder @1 :UInt16; annotations @2 :List(Annotation); }
struct Superclass { id @0 :Id; brand @1 :Brand; }
struct Method {
  name @0 :Text; codeOrder @1 :UInt16; implicitParameters @7 :List(Node.Parameter);
  paramStructType @2 :Id; paramBrand @5 :Brand; resultStructType @3 :Id; resultBrand @6 :Brand;
  annotations @4 :List(Annotation);
}
struct Type {
  union {
    void @0 :Void; bool @1 :Void; int8 @2 :Void; int16 @3 :Void; int32 @4 :Void; int64 @5 :Void;
    uint8 @6 :Void; uint16 @7 :Void; uint32 @8 :Void; uint64 @9 :Void; float32 @10 :Void; float64 @11 :Void;
    text @12 :Void; data @13 :Void;
    list :group { elementType @14 :Type; }
    enum :group { typeId @15 :Id; brand @21 :Brand; }
    struct :group { typeId @16 :Id; brand @22 :Brand; }
    interface :group { typeId @17 :Id; brand @23 :Brand; }
    anyPointer :union {
      unconstrained :union { anyKind @18 :Void; struct @25 :Void; list @26 :Void; capability @27 :Void; }
      parameter :group { scopeId @19 :Id; parameterIndex @20 :UInt16; }
      implicitMethodParameter :group { parameterIndex @24 :UInt16; }
    }
  }
}
struct Brand {
  scopes @0 :List(Scope);
  struct Scope { scopeId @0 :Id; union { bind @1 :List(Binding); inherit @2 :Void; } }
  struct Binding { union { unbound @0 :Void; type @1 :Type; } }
}
struct Value {
  union {
    void @0 :Void; bool @1 :Bool; int8 @2 :Int8; int16 @3 :Int16; int32 @4 :Int32; int64 @5 :Int64;
    uint8 @6 :UInt8; uint16 @7 :UInt16; uint32 @8 :UInt32; uint64 @9 :UInt64; float32 @10 :Float32; float64 @11 :Float64;
    text @12 :Text; data @13 :Data; list @14 :AnyPointer; enum @15 :UInt16; struct @16 :AnyPointer;
    interface @17 :Void; anyPointer @18 :AnyPointer;
  }
}
struct Annotation { id @0 :Id; brand @2 :Brand; value @1 :Value; }
enum ElementSize { empty @0; bit @1; byte @2; twoBytes @3; fourBytes @4; eightBytes @5; pointer @6; inlineComposite @7; }
struct CapnpVersion { major @0 :UInt16; minor @1 :UInt8; micro @2 :UInt8; }
struct CodeGeneratorRequest {
  capnpVersion @2 :CapnpVersion; nodes @0 :List(Node); sourceInfo @3 :List(Node.SourceInfo);
  requestedFiles @1 :List(RequestedFile);
  struct RequestedFile {
    id @0 :Id; filename @1 :Text; imports @2 :List(Import);
    struct Import { id @0 :Id; name @1 :Text; }
  }
}
`;

/** The text of each, by its import path without the leading slash. */
export const STANDARD_IMPORTS: ReadonlyMap<string, string> = new Map([
  ["capnp/c++.capnp", CXX],
  ["capnp/stream.capnp", file("86c366a91393f3f8", "capnp", STREAM)],
  ["capnp/persistent.capnp", file("b8630836983feed7", "capnp", PERSISTENT)],
  ["capnp/compat/json.capnp", file("8ef99297a43a5e34", "capnp::json", JSON_SCHEMA)],
  ["capnp/rpc-twoparty.capnp", file("a184c7885cdaf2a1", "capnp::rpc::twoparty", TWO_PARTY)],
  ["capnp/rpc.capnp", file("b312981b2552a250", "capnp::rpc", RPC)],
  ["capnp/schema.capnp", file("a93fc509624c72d9", "capnp::schema", SCHEMA)],
]);
